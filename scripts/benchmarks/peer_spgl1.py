"""The cross-validation grid by SPGL1, one call for each bound. Runs in the peer's environment."""

import json
import sys
import time

import numpy as np
import spgl1

data = dict(np.load(sys.argv[1]))
residuals = []
start = time.perf_counter()
for size in data["sizes"]:
    for rows in data["folds"]:
        matrix = np.ascontiguousarray(data["basis"][:size, rows].T)
        for target in data["scores"][rows].T:
            residuals += [float(np.linalg.norm(spgl1.spg_lasso(matrix, target, tau)[1])) for tau in data["taus"]]
print(json.dumps({"seconds": time.perf_counter() - start, "residuals": residuals}))
