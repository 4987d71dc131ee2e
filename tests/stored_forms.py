"""One ensemble, and a writer for each form in which it may be stored. Each returns the arguments of `read_ensemble`."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io
import xarray as xr

RUNS, NAMES = 24, ["gain", "rate", "lag"]
X = np.random.default_rng(0).uniform(1, 2, (RUNS, 3))
T = np.array([0, 0.5, 1, 2, 3.5, 4, 7])
FLUX = X[:, :1] * (1 - np.exp(-X[:, 1:2] * T / 4)) + 0.1 * X[:, 2:]
HEAD = 1e5 + 1e3 * X[:, 2:] * (1 + T)
IDS = np.arange(101, 101 + RUNS)
SHUFFLED = np.random.default_rng(1).permutation(RUNS)
FORMS = {}


def form(write):
    FORMS[write.__name__] = write
    return write


def design(ids=IDS, name="run"):
    pd.DataFrame(X, pd.Index(ids, name=name), NAMES).to_csv("x.csv")
    return "x.csv"


def two_rows(points=T):
    columns = pd.MultiIndex.from_product([["head", "flux"], points], names=["variable", "time"])
    return pd.DataFrame(np.hstack([HEAD, FLUX]), pd.Index(IDS, name="run"), columns).iloc[SHUFFLED]


def long(times=T):
    table = {"time": np.tile(times, RUNS), "run": IDS.repeat(len(T)), "head [Pa]": HEAD.ravel(), "flux": FLUX.ravel()}
    return pd.DataFrame(table).sample(frac=1, random_state=0)


def melted():
    return long().melt(["run", "time"]).sample(frac=1, random_state=1)


def dataset(times=T):
    curves = {"head": (("member", "time"), HEAD, {"units": "Pa"}), "flux": (("time", "member"), FLUX.T)}
    inputs = {name: ("member", column) for name, column in zip(NAMES, X.T, strict=True)}
    return xr.Dataset(inputs | curves, {"member": IDS, "time": times})


def both_sides(header):
    return pd.DataFrame(np.hstack([X, FLUX]), columns=[*NAMES, *header])


def each_run(write, suffix):
    Path("runs").mkdir()
    for run, name in enumerate(IDS):
        write(run, f"runs/v2_case_{name}.{suffix}")
    return "runs"


def matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            if isinstance(values, list):
                words = [file.create_dataset(f"#refs#/{word}", data=np.uint16([[*word.encode()]]).T) for word in values]
                for word in words:
                    word.attrs["MATLAB_class"] = np.bytes_("char")
                file.create_dataset(name, data=[[word.ref] for word in words], dtype=h5py.ref_dtype)
            else:
                file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("cell" if isinstance(values, list) else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


@form
def two_row_header():
    two_rows().to_csv("y.csv")
    return design(), "y.csv"


@form
def two_row_header_with_the_points_on_top():
    two_rows().swaplevel(axis=1).sort_index(axis=1).to_csv("y.csv")
    return design(), "y.csv"


@form
def two_row_header_with_decimal_commas():
    two_rows([str(t).replace(".", ",") for t in T]).to_csv("y.csv", sep=";", decimal=",")
    return design(), "y.csv"


@form
def merged_cells_in_a_workbook():
    two_rows().to_excel("y.xlsx")
    return design(), "y.xlsx"


@form
def names_that_end_in_the_point():
    two_rows().set_axis([f"{name}_{t}" for name, t in two_rows().columns], axis=1).to_csv("y.csv")
    return design(), "y.csv"


@form
def long_table():
    long().assign(ensemble="prior", years=lambda table: table.time / 365).to_csv("y.csv")
    return design(), "y.csv"


@form
def long_table_with_a_key_of_any_name():
    long().rename(columns={"run": "particle", "time": "tau"}).to_csv("y.csv", index=False)
    return design(name="particle"), "y.csv"


@form
def long_inputs_and_a_key_that_only_its_count_shows():
    pd.DataFrame(X, pd.Index(IDS, name="id"), NAMES).reset_index().melt("id").to_csv("x.csv", index=False)
    long().rename(columns={"run": "particle"}).to_csv("y.csv", index=False)
    return "x.csv", "y.csv"


@form
def variable_and_value():
    melted().to_csv("y.csv", index=False, sep="\t")
    return design(), "y.csv"


@form
def long_parquet():
    long().set_index(["run", "time"]).to_parquet("y.parquet")
    return design(), "y.parquet"


@form
def wide_parquet():
    two_rows(T.astype(str)).to_parquet("y.parquet")
    return design(), "y.parquet"


@form
def one_table():
    both_sides(T).assign(remark="fine").to_csv("all.csv", index=False)
    return ("all.csv",)


@form
def one_table_with_named_points():
    both_sides([f"flux_{t}" for t in T]).assign(cost=X.sum(axis=1)).to_csv("all.csv")
    return ("all.csv",)


@form
def one_long_table():
    melted().merge(pd.read_csv(design(), float_precision="round_trip")).to_csv("all.csv", index=False)
    return ("all.csv",)


@form
def data_frames():
    return pd.DataFrame(X, IDS, NAMES), two_rows()


@form
def one_long_data_frame():
    return (dataset().to_dataframe(),)


@form
def xarray_dataset():
    return (dataset(),)


@form
def netcdf_3():
    dataset().to_netcdf("all.nc", engine="scipy")
    return ("all.nc",)


@form
def netcdf_4():
    curves = dataset().drop_vars(NAMES).isel(member=SHUFFLED)
    curves.to_netcdf("y.nc", engine="h5netcdf", encoding={"flux": {"zlib": True, "chunksizes": (7, 5)}})
    return design(), "y.nc"


@form
def netcdf_with_axes_of_names():
    inputs = dataset()[NAMES].to_dataarray("parameter")
    xr.Dataset({"theta": inputs, "state": dataset()[["head", "flux"]].to_dataarray()}).to_netcdf(
        "all.nc", engine="h5netcdf"
    )
    return ("all.nc",)


@form
def netcdf_for_each_run():
    return design(), each_run(lambda run, path: dataset().isel(member=run).to_netcdf(path, engine="scipy"), "nc")


@form
def netcdf_for_each_run_with_its_inputs():
    return (netcdf_for_each_run()[1],)


@form
def table_for_each_run():
    def write(run, path):
        pd.DataFrame({"head": HEAD[run], "Time (s)": T, "flux": FLUX[run]}).to_csv(path, index=False)

    return design(), each_run(write, "csv")


@form
def hdf5():
    with h5py.File("all.h5", "w") as file:
        for name, column in zip(NAMES, X.T, strict=True):
            file[f"inputs/{name}"] = column
        file["outputs/flux"], file["outputs/head"], file["time"] = FLUX.T, HEAD.T, T
    return ("all.h5",)


@form
def hdf5_with_a_group_for_each_run():
    with h5py.File("all.h5", "w", track_order=True) as file:
        file["t"] = T
        for run in SHUFFLED:
            group = file.create_group(f"run_{run}", track_order=True)
            group.attrs.update(zip(NAMES, X[run], strict=True))
            group["flux"], group["head"] = FLUX[run], HEAD[run]
    return ("all.h5",)


@form
def matlab():
    results = {"flux": FLUX.T, "head": HEAD.T}
    scipy.io.savemat(
        "all.mat", {"X": X.T, "names": np.array(NAMES, object), "t": T, "out": results}, do_compression=True
    )
    return ("all.mat",)


@form
def matlab_7_3():
    return (matlab_73("all.mat", params=X, names=NAMES, time=T, flux=FLUX, head=HEAD),)


@form
def numpy_archive():
    np.savez("all.npz", X=X, names=NAMES, t=T, flux=FLUX, head=HEAD)
    return ("all.npz",)
