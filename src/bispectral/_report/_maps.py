"""Colour maps of fields: values at points with two or three coordinates.

Points on a plane are drawn on their mesh, or as cells if they lie on a lattice. All others are drawn as dots.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bispectral._report._style import PLAIN_POWERS, PlainPowerFormatter, panels, set_labels, wrapped_label
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels

# Users' titles of a coordinate that readers expect to run up the page.
_VERTICAL_TITLE = re.compile(r"(y|lat|latitude|depth|z)\b", re.IGNORECASE)
# A lattice may have cells without a point. With more cells than this for each point, it would be nearly blank.
_MAX_CELLS_PER_POINT = 20
# n scattered points span a lattice of n^2 cells. A true lattice must have about this many times fewer.
_MIN_LATTICE_SAVING = 9
# A coordinate this near to a whole number of steps is evenly spaced, up to the digits that a file kept.
_STEP_TOLERANCE = 0.01
# A domain whose sides differ by this factor or more would be a thin strip if it were drawn to scale.
_MAX_ASPECT_RATIO = 3
# More dots would take longer to draw, and only cover one another.
_MAX_DOTS = 20_000


class _Lattice(NamedTuple):
    """The coordinates `xs` and `ys` of a lattice's lines, and the `column` and `row` of each grid point in it."""

    xs: Array
    column: Array
    ys: Array
    row: Array


def maps(
    grid: Array,
    labels: Labels,
    fields: dict[str, Array],
    quantity: str,
    *,
    shared: int = 0,
    signed: int = 0,
    columns: int = 3,
) -> Figure:
    """Draw a panel for each of the `fields`, which are values (points,) by title, on the `grid` (points, coordinates).

    `quantity` is the figure's title. The first `shared` fields have one colour scale, and the last `signed` are red
    above zero and blue below.
    """
    columns = min(columns, len(fields))
    is_3d = grid.shape[1] > 2
    order, axis_titles, mesh = drawn_axes(grid, labels)
    grid = grid[:, order]
    lattice = None if is_3d else lattice_of(grid)
    x_extent, y_extent = np.ptp(grid[:, 0]), np.ptp(grid[:, 1])
    to_scale = not is_3d and is_drawn_to_scale(grid)

    options: dict[str, Any] = {"subplot_kw": {"projection": "3d"}} if is_3d else {"sharex": True, "sharey": True}
    row_height = 3.1  # inches
    if to_scale:  # a wide domain needs less: an inch for the labels, and the height of a map at its panel's width
        row_height = min(row_height, 1.0 + 7 / max(columns, 2) * y_extent / x_extent)
    figure, axes = panels(columns, math.ceil(len(fields) / columns), height=row_height, **options)
    figure.set_figheight(figure.get_figheight() + 0.4)  # room for the title
    figure.set_layout_engine("constrained", rect=(0, 0, 0.98, 1))  # room for the last colour bar's numbers

    scales = _colour_scales(list(fields.values()), shared, signed)
    for k, (ax, (title, values)) in enumerate(zip(axes, fields.items(), strict=False)):
        if mesh:
            drawn = _draw_mesh(ax, mesh, values, scales[k])
        elif lattice:
            drawn = _draw_cells(ax, lattice, values, scales[k])
        else:
            drawn = _draw_dots(ax, grid, values, scales[k])
        if is_3d:
            set_labels(ax, axis_titles[0], axis_titles[1], title)
            ax.set_zlabel(wrapped_label(axis_titles[2]))
            ax.locator_params(nbins=2)
            ax.set_box_aspect(None, zoom=0.85)
            figure.colorbar(drawn, ax=ax, pad=0.15, shrink=0.8, format=_colour_bar_formatter())
        else:
            is_lowest, is_leftmost = k + columns >= len(fields), k % columns == 0
            set_labels(ax, axis_titles[0] if is_lowest else "", axis_titles[1] if is_leftmost else "", title)
            ax.set_aspect("equal" if to_scale else "auto")
            ax.tick_params(labelbottom=is_lowest)
            colour_bar = figure.colorbar(drawn, ax.inset_axes((1.03, 0, 0.04, 1)), format=_colour_bar_formatter())
            colour_bar.ax.yaxis.set_offset_position("left")
    for ax in axes[len(fields) :]:
        ax.set_visible(False)
    figure.suptitle(wrapped_label(quantity, 80), fontsize="medium")
    return figure


def drawn_axes(grid: Array, labels: Labels) -> tuple[list[int], list[str], Any]:
    """Return the coordinates' numbers and titles in the order of a map's axes, and the mesh to draw on, if any."""
    order, titles = list(range(grid.shape[1])), labels.axis_titles(grid.shape[1])
    if len(order) > 2:
        return order, titles, None
    if labels.mesh and len(labels.mesh.places) == len(grid):
        return order, titles, labels.mesh
    if _VERTICAL_TITLE.match(titles[0]):
        return order[::-1], titles[::-1], None
    return order, titles, None


def is_drawn_to_scale(plane: Array) -> bool:
    """True unless the points (points, 2) would fill only a thin strip if both axes had one scale."""
    x_extent, y_extent = np.ptp(plane, axis=0)
    return bool(x_extent < _MAX_ASPECT_RATIO * y_extent < _MAX_ASPECT_RATIO**2 * x_extent)


def lattice_of(grid: Array) -> _Lattice | None:
    """Return the lattice that the points (points, 2) lie on, or None if they are scattered."""
    xs, column = np.unique(grid[:, 0], return_inverse=True)
    ys, row = np.unique(grid[:, 1], return_inverse=True)
    n_points = len(grid)
    if len(xs) * len(ys) > min(n_points * _MAX_CELLS_PER_POINT, n_points**2 / _MIN_LATTICE_SAVING + n_points):
        return None
    return _Lattice(*_with_gaps(xs, column), *_with_gaps(ys, row))


def _with_gaps(coordinates: Array, index: Array) -> tuple[Array, Array]:
    """Put back the lines of an evenly spaced lattice that are masked throughout, so that they are drawn blank.

    `coordinates` are those of the lines that have points, rising, and `index` is each point's position among them.
    Return both for the whole lattice, so that [0, 1, 3] becomes [0, 1, 2, 3]; or as they are if the spacing is uneven.
    """
    steps = (coordinates - coordinates[0]) / np.diff(coordinates).min(initial=np.inf)
    # More than two lines, and not mostly blank.
    has_sensible_size = 1 < steps[-1] < _MAX_CELLS_PER_POINT * len(coordinates)
    if not has_sensible_size or np.abs(steps - steps.round()).max() > _STEP_TOLERANCE:
        return coordinates, index
    return np.linspace(coordinates[0], coordinates[-1], round(steps[-1]) + 1), steps.round().astype(int)[index]


def _colour_scales(fields: list[Array], shared: int, signed: int) -> list[dict[str, Any]]:
    """Return matplotlib's colour options for each field. `shared` and `signed` are as for `maps`."""
    shared_values = np.array(fields[:shared])
    scales: list[dict[str, Any]] = []
    for k, values in enumerate(fields):
        if k >= len(fields) - signed:
            largest = np.nanmax(np.abs(values)) or 1.0  # a field of zeros still needs a range
            scales.append({"cmap": "RdBu_r", "vmin": -largest, "vmax": largest})
        elif k < shared:
            scales.append({"vmin": np.nanmin(shared_values), "vmax": np.nanmax(shared_values)})
        else:
            scales.append({})
    return scales


def _draw_cells(ax: Any, lattice: _Lattice, values: Array, scale: dict[str, Any]) -> Any:
    """Draw a field as the cells of its lattice, blank where there is no point. Return the artist for a colour bar."""
    image = np.full((len(lattice.ys), len(lattice.xs)), np.nan)
    image[lattice.row, lattice.column] = values
    return ax.pcolormesh(lattice.xs, lattice.ys, image, shading="nearest", **scale)


def _draw_mesh(ax: Any, mesh: Any, values: Array, scale: dict[str, Any]) -> Any:
    """Draw a field on its `Mesh`, each triangle in its cell's colour or its corners' mean. Return the artist."""
    triangles, cells = mesh.triangles()
    colours = values[cells] if mesh.at_cells else values[triangles].mean(axis=1)
    ax.margins(0)
    return ax.tripcolor(*mesh.points[:, mesh.axes].T, triangles, facecolors=colours, antialiased=False, **scale)


def _draw_dots(ax: Any, grid: Array, values: Array, scale: dict[str, Any]) -> Any:
    """Draw a field as dots, smaller and thinned out if there are many. Return the artist for a colour bar."""
    stride = len(grid) // _MAX_DOTS + 1
    points = grid[::stride, :3]
    return ax.scatter(*points.T, c=values[::stride], s=min(60, 2e4 / len(points)), linewidths=0, **scale)


def _colour_bar_formatter() -> PlainPowerFormatter:
    """Return a formatter that writes a colour bar's numbers like those of the axes."""
    formatter = PlainPowerFormatter(useOffset=False)
    formatter.set_powerlimits(PLAIN_POWERS)
    return formatter
