"""Total Sobol' indices and quantiles by direct Monte Carlo on the solver, beside the surrogates'."""

import argparse
import warnings

import joblib
import numpy as np
import scipy
from common import fitted, markdown

from bispectral import analysis
from bispectral._arrays import Array
from bispectral.analysis._observables import observe
from bispectral.analysis._pick_freeze import pick_freeze
from bispectral.ensemble import design
from bispectral.fields import PorosityField
from bispectral.flow import solve

QOIS = {"inlet_saturation": ["peak", "onset"], "outlet_flux": ["peak"]}
SURROGATES = {"paper's method": "surrogate=l1_chaos", "auto": "surrogate=auto"}
LEADING = 8
PROBABILITIES = (0.01, 0.05, 0.5, 0.95, 0.99)


def both_curves(xi: Array) -> Array:
    solution = solve(PorosityField().realize(xi))
    return np.hstack([solution.inlet_saturation, solution.outlet_hydrogen_flux])


def on_all_cores(xi: Array) -> Array:
    parts = np.array_split(xi, min(len(xi), joblib.cpu_count()))
    return np.vstack(joblib.Parallel(n_jobs=-1)(joblib.delayed(both_curves)(part) for part in parts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4000, help="for each input's index")
    parser.add_argument("--quantile-samples", type=int, default=20_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    models = {qoi: [fitted(350, f"qoi={qoi}", key)[0] for key in SURROGATES.values()] for qoi in QOIS}
    totals = {
        qoi: [
            analysis.sobol_indices(model, samples=None if model.description_.startswith("l1") else 4000).total
            for model in pair
        ]
        for qoi, pair in models.items()
    }
    leading = {qoi: np.argsort(-np.max(pair, axis=0))[:LEADING] for qoi, pair in totals.items()}
    first, wanted = models["inlet_saturation"][0], np.unique(list(leading.values()))

    groups = scipy.linalg.block_diag(first.weights_[:, None], first.weights_[:, None])
    direct = pick_freeze(on_all_cores, first.laws_, np.arange(100), groups, arguments.samples, 1, wanted)
    for k, qoi in enumerate(QOIS):
        rows = [
            [
                f"xi_{j + 1}",
                f"{direct.indices[1, j, k]:.3f} ± {direct.errors[1, j, k]:.3f}",
                *(f"{t[j]:.3f}" for t in totals[qoi]),
            ]
            for j in leading[qoi]
        ]
        gaps = [np.abs(total - direct.indices[1, :, k])[leading[qoi]].max() for total in totals[qoi]]
        rows.append(["largest gap", "", *(f"{gap:.3f}" for gap in gaps)])
        print(markdown([f"total index, `{qoi}`", "solver", *SURROGATES], rows), end="\n\n", flush=True)

    count, rows = arguments.quantile_samples, []
    curves = np.split(on_all_cores(design(first.laws_, count, seed=1)), 2, axis=1)
    for (qoi, names), Y in zip(QOIS.items(), curves, strict=True):
        found = [analysis.distributions(model, names) for model in models[qoi]]
        for name, values in zip(
            names, observe(dict(zip(names, names, strict=True)), Y, first.grid_, first.weights_).T, strict=True
        ):
            for p in PROBABILITIES:
                low, high = np.quantile(values, np.array(scipy.stats.binom.interval(0.95, count, p)) / count)
                ours = [f"{one[name].quantile(p):.4g}" for one in found]
                rows.append(
                    [f"{name} of `{qoi}`", f"{p:.0%}", f"{np.quantile(values, p):.4g} ± {(high - low) / 2:.2g}", *ours]
                )
    print(markdown(["observable", "quantile", "solver", *SURROGATES], rows))
    print(f"\n{arguments.samples * (len(wanted) + 2) + count:,} solves. Intervals are 95%.")


if __name__ == "__main__":
    main()
