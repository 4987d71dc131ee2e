"""The results of a study on the meshes of its output and of its input fields, as VTU files for ParaView."""

from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral.study._result import StudyResult
from bispectral.study.exports._tables import INFLUENCE_NAMES

MESH_FILES = [f"{name}.vtu" for name in ("output", *INFLUENCE_NAMES)]


def meshes(study: StudyResult) -> dict[str, tuple[Any, dict[str, Array]]]:
    """Return each mesh with its arrays, by the name of its file."""
    ensemble, statistics, by_file = study.ensemble, study._statistics, {}
    if ensemble.labels.mesh:
        arrays = {"q2": study.model.q2_along_}
        if statistics:
            arrays |= {"mean": statistics.moments.mean, "std": statistics.moments.std}
            sobol = statistics.sensitivity.sobol
            if sobol and sobol.first_along is not None and sobol.total_along is not None:
                for name, first, total in zip(sobol.input_names, sobol.first_along, sobol.total_along, strict=True):
                    arrays |= {f"first_{name}": first, f"total_{name}": total}
        with_masked = np.full((len(arrays), len(study.model.mask_)), np.nan)
        with_masked[:, ~study.model.mask_] = list(arrays.values())
        by_file[MESH_FILES[0]] = ensemble.labels.mesh, dict(zip(arrays, with_masked, strict=True))
    for file, field in zip(MESH_FILES[1:], ensemble.fields, strict=False):
        if field.mesh and statistics and (shares := statistics.influence.get(field.name)):
            by_file[file] = field.mesh, {"output": shares.output} | shares.observables
    return by_file
