"""Read the runs of `reproduce.sh` back from MLflow: Table 2 beside ours, and the figures in the paper's order."""

import argparse
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import PAPER, markdown

import bispectral
from bispectral import analysis
from bispectral._report import png
from bispectral.harness._store import Store
from bispectral.study.report import _curves

CURVE = ["realizations", "linear_model", "screening", "eigenvalues", "cross_validation", "standard_deviation"]
USE = ["densities", "observables", "correlation", "sobol", "observable_sobol"]
FIGURES = {
    "uniform": ["inlet", "outlet"],
    "paper": ["rock", "space_time"],
    "inlet_saturation": CURVE + USE,
    "outlet_flux": CURVE + USE,
    "profile_100k": ["realizations", "standard_deviation"],
    "profile_300k": ["realizations", "standard_deviation"],
    "profile_600k": CURVE,
}


def table(studies: list[Any]) -> str:
    """Medians over the seeds."""
    rows = []
    for qoi, paper in PAPER.items():
        metrics = [run.data.metrics for run in studies if run.data.params["qoi"] == qoi]
        errors = [one["e_rel_test"] for one in metrics]
        ours = {key: np.median([one.get(key, np.nan) for one in metrics]) for key in ("n_modes", "degree", "q2_test")}
        rows.append(
            [
                f"`{qoi}`",
                f"{paper.modes} / {ours['n_modes']:g}",
                f"{paper.degree} / {ours['degree']:g}",
                f"{paper.e_rel:.4f}",
                f"{np.median(errors):.4f}",
                f"{np.median(errors) / paper.e_rel:.2f}",
                f"{min(errors):.4f} to {max(errors):.4f}",
                f"{ours['q2_test']:.3f}",
            ]
        )
    header = [
        "QoI",
        "modes, paper / ours",
        "degree, paper / ours",
        "e_rel, paper",
        "e_rel, ours",
        "ratio",
        "range",
        "Q2",
    ]
    return markdown(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment")
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    with Store.at("mlruns").opened() as client, tempfile.TemporaryDirectory() as scratch:
        experiment = client.get_experiment_by_name(arguments.experiment).experiment_id
        runs = [run for run in client.search_runs([experiment], "attributes.status = 'FINISHED'") if run.data.metrics]
        studies = [run for run in runs if "qoi" in run.data.params]
        shown = {run.data.params["field"]: run for run in runs if run not in studies}
        shown |= {run.data.params["qoi"]: run for run in studies if run.data.params["ensemble.seed"] == "0"}

        def fetch(subject: str, name: str) -> str:
            return client.download_artifacts(shown[subject].info.run_id, name, scratch)

        wanted = [(subject, name) for subject, names in FIGURES.items() for name in names]
        for number, (subject, name) in enumerate(wanted, 1):
            shutil.copy(fetch(subject, f"figures/{name}.png"), arguments.folder / f"{number:02}_{subject}_{name}.png")
        saturation, flux = (bispectral.load(fetch(qoi, "surrogate.npz")) for qoi in ("inlet_saturation", "outlet_flux"))

    labels = "time of the inlet saturation [years]", "time of the outlet flux [years]"
    figure = _curves.correlation(saturation.grid_, flux.grid_, analysis.correlation(saturation, flux), *labels)
    (arguments.folder / f"{len(wanted) + 1}_cross_correlation.png").write_bytes(png(figure))
    (arguments.folder / "table2.md").write_text(table(studies) + "\n")
    print(f"\n{table(studies)}\n\nThe table and {len(wanted) + 1} figures are in {arguments.folder}.")


if __name__ == "__main__":
    main()
