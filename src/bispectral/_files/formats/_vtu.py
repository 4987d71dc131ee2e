"""VTK's unstructured grids (.vtu), read and written by meshio."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from bispectral._files._arrays import CELL_AXIS, POINT_AXIS, Format, NamedArrays, Variable
from bispectral._files.formats._libraries import library_errors
from bispectral._grids.mesh import Mesh
from bispectral._support.arrays import Array
from bispectral._support.atomic import atomic_write


def vtu_arrays(path: Path) -> NamedArrays:
    """List the arrays of the points and of the cells. A vector v gives v_x, v_y and v_z, and a tensor s_1, s_2, ..."""
    with library_errors(path, Format.VTU, extra="meshes"):
        import meshio

        stored = meshio.vtu.read(path)
        mesh = Mesh(stored.points.astype(float), tuple((block.type, block.data) for block in stored.cells))
        arrays = [(name, values, POINT_AXIS) for name, values in stored.point_data.items()]
        arrays += [(name, np.concatenate(blocks), CELL_AXIS) for name, blocks in stored.cell_data.items()]
    variables: dict[str, Variable] = {}
    for name, values, axis in arrays:
        components = values.reshape(len(values), -1).T
        endings = [f"_{k}" for k in ("xyz" if len(components) <= 3 else range(1, len(components) + 1))]
        for ending, component in zip(endings if len(components) > 1 else [""], components, strict=False):
            title = f"{name}{ending}" + (f"_of_{axis}s" if f"{name}{ending}" in variables else "")
            variables[title] = replace(Variable.in_memory(title, component), axes=(axis,))
    return NamedArrays(path, Format.VTU, variables, mesh=mesh)


def write_vtu(path: Path, mesh: Mesh, arrays: Mapping[str, Array], beside: bytes | None = None) -> None:
    """Write the mesh with these arrays, whole or not at all. `beside` is a file of it, whose arrays stay too."""
    import meshio

    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "mesh.vtu")
        if beside:
            scratch.write_bytes(beside)
        stored = meshio.vtu.read(scratch) if beside else meshio.Mesh(mesh.points, list(mesh.blocks))
        ends = np.cumsum([len(cells) for _, cells in mesh.blocks])[:-1]
        for name, values in arrays.items():
            if mesh.at_cells:
                stored.cell_data[name] = np.split(values, ends)
            else:
                stored.point_data[name] = values
        meshio.vtu.write(scratch, stored)
        with atomic_write(path) as file:
            file.write(scratch.read_bytes())
