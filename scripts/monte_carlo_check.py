"""Total Sobol' indices and quantiles by direct Monte Carlo on the solver, beside the surrogates' intervals."""

import argparse
import warnings

import joblib
import numpy as np
import scipy
from common import fitted, markdown

from bispectral import analysis
from bispectral._support.arrays import Array
from bispectral.analysis._observables import observe
from bispectral.analysis.indices._pick_freeze import mean_and_error, pick_freeze
from bispectral.ensemble import design
from bispectral.fields import PorosityField
from bispectral.flow import solve

QOIS = {"inlet_saturation": ["peak", "onset"], "outlet_flux": ["peak"]}
SURROGATES = {"default, 350 runs": (350, "l1_chaos"), "auto, 350 runs": (350, "auto"), "auto, 60 runs": (60, "auto")}
LEADING = 8
PROBABILITIES = (0.01, 0.05, 0.5, 0.95, 0.99)


def both_curves(xi: Array) -> Array:
    solution = solve(PorosityField().realize(xi))
    return np.hstack([solution.inlet_saturation, solution.outlet_hydrogen_flux])


def on_all_cores(xi: Array) -> Array:
    parts = np.array_split(xi, min(len(xi), joblib.cpu_count()))
    return np.vstack(joblib.Parallel(n_jobs=-1)(joblib.delayed(both_curves)(part) for part in parts))


def cell(estimate: float, limits: object, true: float, form: str) -> str:
    """An estimate with its interval, in bold if that misses the solver's value."""
    low, high = np.asarray(limits)
    text = f"{estimate:{form}} ({low:{form}} to {high:{form}})"
    return text if low <= true <= high else f"**{text}**"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4096, help="for each input's index")
    parser.add_argument("--quantile-samples", type=int, default=20_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    models = {
        qoi: [fitted(runs, f"qoi={qoi}", f"surrogate={kind}")[0] for runs, kind in SURROGATES.values()] for qoi in QOIS
    }
    first = models["inlet_saturation"][0]
    targets = scipy.linalg.block_diag(first.weights_[:, None], first.weights_[:, None])
    sets = [[j] for j in range(LEADING)]
    direct = pick_freeze(on_all_cores, first.laws_, np.arange(100), sets, targets, arguments.samples, 1)
    totals, errors = mean_and_error(direct.replicates[:, 1])
    for k, qoi in enumerate(QOIS):
        found = [analysis.sobol_indices(model) for model in models[qoi]]
        rows = [
            [
                f"xi_{j + 1}",
                f"{totals[j, k]:.3f} ± {errors[j, k]:.3f}",
                *(cell(one.total[j], one.total_interval[j], totals[j, k], ".3f") for one in found),
            ]
            for j in np.argsort(-totals[:, k])
        ]
        print(markdown([f"total index, `{qoi}`", "solver", *SURROGATES], rows), end="\n\n", flush=True)

    count, rows = arguments.quantile_samples, []
    curves = np.split(on_all_cores(design(first.laws_, count, seed=1)), 2, axis=1)
    for (qoi, names), Y in zip(QOIS.items(), curves, strict=True):
        sampled = [analysis.distributions(model, names, samples=2**15) for model in models[qoi]]
        observed = observe(dict(zip(names, names, strict=True)), Y, first.grid_, first.weights_)
        for name, values in zip(names, observed.T, strict=True):
            unit = 10.0 ** np.floor(np.log10(np.median(values)))
            for p in PROBABILITIES:
                true = np.quantile(values, p) / unit
                low, high = np.quantile(values, np.array(scipy.stats.binom.interval(0.95, count, p)) / count) / unit
                ours = [
                    cell(one[name].quantile(p) / unit, np.divide(one[name].quantile_interval(p), unit), true, ".3f")
                    for one in sampled
                ]
                rows.append(
                    [f"{name} of `{qoi}` / {unit:g}", f"{p:.0%}", f"{true:.3f} ± {(high - low) / 2:.3f}", *ours]
                )
    print(markdown(["observable", "quantile", "solver", *SURROGATES], rows))
    print(f"\n{arguments.samples * (LEADING + 2) + count:,} solves. Intervals are 95%.")


if __name__ == "__main__":
    main()
