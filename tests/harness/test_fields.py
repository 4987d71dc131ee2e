"""Fields through the commands, and a real OpenGeoSys."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from support import QUICK, ROOT, cli, metrics_of
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import bispectral

FIELD = "{law: field, cells: [6, 4], length: 0.8, terms: 5, marginal: {law: lognorm, s: 0.3}}"
LAWS = f"source.laws={{k: {FIELD}, q: {{law: norm}}}}"


def test_design_then_fit_predict_and_suggest(tmp_path):
    cli(tmp_path, "design", "-o", "x.csv", LAWS, "ensemble.size=45")
    q = pd.read_csv(tmp_path / "x.csv")["q"].to_numpy()
    k = np.array([np.loadtxt(tmp_path / f"x_fields/{run}/k.txt").reshape(6, 4) for run in range(1, 46)])
    Y = np.log(k).sum(axis=2) + q[:, None]
    np.savetxt(tmp_path / "y.txt", Y)
    said = cli(tmp_path, "fit", "x.csv", "y.txt", LAWS, "surrogate=adaptive_chaos", "hydra.run.dir=fit", *QUICK).stdout
    assert sorted(line.split()[0] for line in said.splitlines() if line.startswith("  ")) == ["k", "q"]

    np.savez(tmp_path / "new.npz", k=k[:3], q=q[:3])
    cli(tmp_path, "predict", "fit/surrogate.npz", "new.npz", "-o", "new.csv")
    assert np.allclose(pd.read_csv(tmp_path / "new.csv").to_numpy()[:, -6:], Y[:3], atol=0.05)
    cli(tmp_path, "suggest", "fit/surrogate.npz", "-n", "2", "-o", "next.csv")
    assert np.loadtxt(tmp_path / "next_fields/46/k.txt").shape == (24,)


def test_maps_in_arrays_are_fitted_and_predicted(tmp_path):
    k = np.random.default_rng(0).normal(size=(90, 5, 3))
    for name, values in {"k": k[:80], "h": k[:80].cumsum(axis=1), "new": k[80:]}.items():
        np.save(tmp_path / f"{name}.npy", values)
    said = cli(tmp_path, "fit", "k.npy", "h.npy", "hydra.run.dir=fit", *QUICK)
    assert "1 input (field on 5 x 3 cells)" in said.stdout + said.stderr and "known only from the runs" in said.stdout
    cli(tmp_path, "predict", "fit/surrogate.npz", "new.npy", "-o", "new.csv")
    predicted = pd.read_csv(tmp_path / "new.csv").to_numpy()[:, -15:]
    assert np.allclose(predicted, k[80:].cumsum(axis=1).reshape(10, -1), atol=0.1)


def read_vtu(path):
    reader = vtkXMLUnstructuredGridReader(file_name=str(path))
    reader.Update()
    return reader.GetOutput()


def test_opengeosys_with_a_random_permeability(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    shutil.copytree(ROOT / "docs/gallery/aquifer", tmp_path, dirs_exist_ok=True)
    mesher = "generateStructuredMesh -e tri --lx 200 --ly 100 --nx 10 --ny 5 -o aquifer.vtu"
    subprocess.run(mesher.split(), cwd=tmp_path, check=True, capture_output=True)
    keys = ["+source.laws.permeability.terms=3", "source.laws.permeability.marginal.s=0.2", "ensemble.size=24"]
    keys += ["surrogate=gaussian_process", "tracking=none", "hydra.run.dir=result"]
    cli(tmp_path, "run", "--config-dir", "conf", "+experiment=aquifer", *keys)
    assert metrics_of(tmp_path / "result")["q2_cv"] > 0.9

    output = read_vtu(tmp_path / "result/output.vtu")
    x = vtk_to_numpy(output.GetPoints().GetData())[:, 0]
    names = ("mean", "std", "q2", "total_river")
    mean, std, q2, river = (vtk_to_numpy(output.GetPointData().GetArray(name)) for name in names)
    # On the river's bank, the pressure is the river's own: uniform from 90 to 110 kPa.
    assert np.allclose(mean[x == 0], 1e5, rtol=0.01) and np.allclose(std[x == 0], 2e4 / 12**0.5, rtol=0.1)
    assert (river[x == 0] > 0.95).all() and (q2[x == 0] > 0.95).all() and np.allclose(mean[x == 200], 0, atol=1e-3)
    assert np.isclose(bispectral.load(tmp_path / "result/surrogate.npz").weights_.sum(), 200 * 100)
    shares = vtk_to_numpy(read_vtu(tmp_path / "result/influence.vtu").GetCellData().GetArray("output"))
    assert shares.shape == (100,) and 0.05 < shares.max() < 1
