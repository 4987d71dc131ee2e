"""Reading one quantity of a large NetCDF ensemble, beside xarray. Each reader has a process of its own."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_TIMED = """
import json, sys, time, numpy, xarray, h5netcdf, h5py, scipy.io, scipy.stats, bispectral._files.runs
def peak():
    return int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) / 1024
path, X = sys.argv[1], numpy.random.default_rng(0).random((250, 3))
before, start = peak(), time.perf_counter()
{}
print(json.dumps([time.perf_counter() - start, peak() - before]))
"""
_READERS = {
    "xarray": "xarray.open_dataset(path)['u'].load()",
    "ours": "bispectral.ensemble.read_ensemble(X, path, quantity='u')",
}


def reading() -> Iterator[list[str]]:
    """250 runs of two quantities on 500 by 500 cells: 1 GB, and 477 MiB a quantity. It needs Linux."""
    import xarray

    values = np.random.default_rng(0).random((250, 500, 500))
    for engine, axes, masked in (("h5netcdf", "run y x", 0), ("scipy", "run y x", 0), ("h5netcdf", "y x run", 150)):
        values[:, :masked] = np.nan
        fields = xarray.Dataset(dict.fromkeys("uv", (("run", "y", "x"), values))).transpose(*axes.split())
        with tempfile.TemporaryDirectory() as folder:
            fields.to_netcdf(path := Path(folder, "runs.nc"), engine=engine)
            commands = [[sys.executable, "-c", _TIMED.format(code), path] for code in _READERS.values()]
            measured = [[json.loads(subprocess.check_output(command)) for command in commands] for _ in range(5)]
        theirs, ours = np.median(measured, axis=0)
        yield [
            f"read NetCDF {4 if engine == 'h5netcdf' else 3} of 1 GB, ({axes}){', masked' * bool(masked)}",
            f"{ours[0]:.2f} s, {ours[1]:.0f} MiB",
            f"xarray: {theirs[0]:.2f} s, {theirs[1]:.0f} MiB",
            f"{ours[0] / theirs[0]:.1f} times its time",
        ]
