"""One ensemble, written in any form with any disguise, reads back the same or is refused with its cause."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io

from bispectral import InputError
from bispectral.ensemble import FileSource

NAMES = ["gain", "rate", "lag"]
SEEDS = range(230, 260)
ID_NAMES = ["run", "[run number]", "Case ID", "member", "particle"]


@dataclass
class Case:
    """The runs, and how they are disguised. The `lost` runs were never written."""

    rng: np.random.Generator
    X: np.ndarray
    Y: np.ndarray
    time: np.ndarray
    ids: np.ndarray
    id_name: str
    lost: np.ndarray

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        runs = int(rng.integers(14, 40))
        X, time = rng.uniform(1, 2, (runs, 3)), np.cumsum(rng.integers(1, 9, rng.integers(5, 12))).astype(float)
        Y = 280 + X[:, :1] * (1 - np.exp(-X[:, 1:2] * time / 20)) + X[:, 2:]
        numbers = rng.permutation(runs) + rng.choice([0, 1, 1000, 2**60])
        ids = np.char.add("case_", numbers.astype(str)) if rng.random() < 0.25 else numbers
        lost = rng.choice(runs, rng.integers(0, 3), replace=False)
        return cls(rng, X, Y, time, ids, str(rng.choice(ID_NAMES)), lost)

    def order(self):
        return self.rng.permutation(len(self.X))

    def filled(self, fill=np.nan):
        Y = self.Y.copy()
        Y[self.lost] = fill
        return Y

    def inputs(self):
        """With the ids anywhere, and perhaps a counter under a name that says nothing."""
        table = pd.DataFrame(self.X, columns=NAMES)
        if self.rng.random() < 0.6:
            table.insert(int(self.rng.integers(4)), "slot", self.order() + self.rng.integers(2))
        table.insert(int(self.rng.integers(2)) * table.shape[1], self.id_name, self.ids)
        return table

    def outputs(self):
        return pd.DataFrame(self.filled(self.rng.choice([np.nan, -9999])), columns=self.time.astype(str))

    def long(self, table):
        keys = [name for name in table if name not in self.time.astype(str)]
        return table.melt(keys, var_name="time", value_name="flux").astype({"time": float})

    def saved(self, table, name):
        """In one of the formats of tables, with its rows shuffled."""
        table = table.sample(frac=1, random_state=self.rng)
        formats = ["csv", "semicolons", "parquet"] + ["xlsx"] * bool(
            self.ids.dtype.kind == "U" or self.ids.max() < 2**53
        )
        match self.rng.choice(formats):
            case "csv":
                table.to_csv(name, index=False)
            case "semicolons":
                table = table.rename(columns=lambda cell: cell.replace(".", ","))
                table.to_csv(name, index=False, sep=";", decimal=",")
            case "parquet":
                table.to_parquet(name, index=False)
            case _:
                table.to_excel(f"{name}.xlsx", index=False)
                return f"{name}.xlsx"
        return name


def two_tables(case):
    outputs = case.outputs()
    outputs.insert(0, case.id_name, case.ids)
    return case.saved(case.inputs(), "x"), case.saved(outputs, "y")


def a_column_a_run(case):
    outputs = pd.DataFrame(case.filled().T, pd.Index(case.time, name="time"), case.ids)
    outputs.iloc[:, case.order()].to_csv("y")
    return case.saved(case.inputs(), "x"), "y"


def one_table(case):
    return (case.saved(case.inputs().join(case.outputs()), "all"),)


def long_table(case):
    return case.saved(case.inputs(), "x"), case.saved(case.long(case.outputs().assign(**{case.id_name: case.ids})), "y")


def one_long_table(case):
    return (case.saved(case.long(case.inputs().join(case.outputs())), "all"),)


def folder(case):
    Path("runs").mkdir()
    for run in np.delete(np.arange(len(case.X)), case.lost):
        pd.DataFrame({"time": case.time, "flux": case.Y[run]}).to_csv(f"runs/{case.ids[run]}.csv", index=False)
    return case.saved(case.inputs(), "x"), "runs"


def netcdf(case):
    rng, order = case.rng, case.order()
    with netCDF4.Dataset("all", "w") as file:
        file.createDimension("member", len(order)), file.createDimension("time", len(case.time))
        file.createVariable("member", str if case.ids.dtype.kind == "U" else "i8", "member")[:] = case.ids[order]
        for name, column in case.inputs().drop(columns=case.id_name).items():
            file.createVariable(name, column.dtype, "member")[:] = column.to_numpy()[order]
        file.createVariable("time", "f8", "time")[:] = case.time
        file["time"].units, file["time"].calendar = (
            "days since 1970-01-01",
            rng.choice(["standard", "360_day", "noleap"]),
        )
        dtype, marks = rng.choice(["i2", "i4", "f8"]), rng.choice(["unwritten", "fill", "range"])
        flux = file.createVariable("flux", dtype, ("member", "time"), fill_value=-30_000 if marks == "fill" else None)
        if dtype != "f8":
            flux.scale_factor, flux.add_offset = 1e-4, 282.0
        if marks == "range":
            flux.valid_max = np.array(290 if dtype == "f8" else 25_000, dtype)
        for row, run in enumerate(order):
            if run not in case.lost:
                flux[row] = case.Y[run]
            elif marks == "range":
                flux[row] = 291 if dtype == "f8" else 285
    return ("all",) if rng.random() < 0.5 else (case.saved(case.inputs(), "x"), "all")


def hdf5(case):
    order = case.order()
    with h5py.File("all", "w", userblock_size=int(case.rng.choice([0, 512, 4096]))) as file:
        for name, column in case.inputs().drop(columns=case.id_name).items():
            file[f"inputs/{name}"] = column.to_numpy()[order]
        file["time"] = case.time
        fill, chunks = [(-7.0, None), (case.Y[0, 0], (1, 3)), (np.nan, None)][case.rng.integers(3)]
        flux = file.create_dataset("outputs/flux", case.Y.shape, "f8", fillvalue=fill, chunks=chunks)
        for row, run in enumerate(order):
            if run not in case.lost:
                flux[row] = case.Y[run]
    return ("all",)


def arrays(case):
    order, inputs = case.order(), case.inputs().drop(columns=case.id_name)
    named = {"X": inputs.to_numpy()[order], "names": list(inputs), "t": case.time, "flux": case.filled()[order]}
    if case.rng.random() < 0.5:
        np.savez("all.npz", **named)
        return ("all.npz",)
    scipy.io.savemat("all.mat", named | {"names": np.array(named["names"], object)})
    return ("all.mat",)


def is_same(runs, case):
    kept = np.delete(np.arange(len(case.X)), case.lost)
    if sorted(runs.input_names) != sorted(NAMES) or runs.Y.shape != case.Y[kept].shape:
        return False
    X = runs.X[:, [runs.input_names.index(name) for name in NAMES]]
    expected, found = kept[np.argsort(case.X[kept, 0])], np.argsort(X[:, 0])
    start = (pd.Timestamp(runs.labels.origin) - pd.Timestamp(0)).days if runs.labels.origin else 0
    return (
        np.allclose(X[found], case.X[expected], rtol=1e-14, atol=0)
        and np.allclose(runs.Y[found], case.Y[expected], rtol=0, atol=1e-4)  # the step of the packing
        and np.allclose(runs.grid + start, case.time)
    )


@pytest.mark.parametrize(
    "write", [two_tables, a_column_a_run, one_table, long_table, one_long_table, folder, netcdf, hdf5, arrays]
)
def test_it_reads_back_the_same_or_is_refused_with_its_cause(write, tmp_path, monkeypatch):
    refusals = []
    for seed in SEEDS:
        (tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(tmp_path / str(seed))
        case = Case.drawn(seed)
        files = write(case)
        source = FileSource(files[0], files[-1], quantity="flux" if write is netcdf else None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                readings = [source.load()]
            except InputError as error:
                assert "option" in str(error), f"seed {seed}"
                # Of the suggested settings, one must be right.
                readings = [source._with_setting(setting).load() for setting in getattr(error, "settings", ())]
                refusals += [] if readings else [f"seed {seed}: {error}"]
        assert not readings or any(is_same(runs, case) for runs in readings), f"seed {seed}: {readings[0].notes}"
    assert len(refusals) <= len(SEEDS) / 10, refusals
