"""A field of a solution: a line in 1D, a filled picture in 2D, the outer surface in 3D."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from patchelm.arrays import Array
from patchelm.io.grid import Grid, default_resolution
from patchelm.plots.axes import frame, plain, side_lines, surface, surface_resolution

if TYPE_CHECKING:
    from patchelm.solver.solution import Solution

POINTS = 150_000  # more than a picture's pixels can show
OUTLINED = 400  # with more patches than this, their sides would hide the field


def solution(ax: Any, solved: Solution, field: str | None) -> None:
    """Draw `field`, a name in `solved.fields()` or a formula."""
    mesh, field = solved.mesh, field or solved.unknown_names[0]
    resolution = default_resolution(mesh, solved, points=POINTS)
    grid = Grid(mesh, solved, surface_resolution(mesh, resolution) if mesh.dim == 3 else resolution)
    values, label = _scalar(grid.values(solved.fields().get(field, field)), plain(field))
    frame(ax, mesh.bounds)
    if mesh.dim == 1:
        gaps = np.full((len(mesh), 1), np.nan)
        x, y = (np.hstack([column[grid.numbers], gaps]).ravel() for column in (grid.points[:, 0], values))
        ax.plot(x, y, solid_capstyle="round")
        ax.set_ylabel(label)
    elif mesh.dim == 2:
        ax.figure.colorbar(_filled(ax, grid, values), ax=ax, label=label)
    else:
        faces = grid.faces(mesh.exterior)[0]
        colours = ScalarMappable(_scale(values[faces]))
        surface(ax, grid.points[faces], colours.to_rgba(values[faces].mean(axis=1)))
        ax.figure.colorbar(colours, ax=ax, label=label, shrink=0.75, pad=0.08)


def _scalar(values: Array, label: str) -> tuple[Array, str]:
    """One real number for each point, and what to call it."""
    columns = values.reshape(len(values), -1)
    if columns.shape[1] > 1:
        return np.linalg.norm(columns, axis=1), f"|{label}|"
    return columns[:, 0].real, f"real({label})" if np.iscomplexobj(values) else label


def _scale(values: Array) -> Normalize:
    """The range of the colours, widened for a constant field so that rounding does not show as a pattern."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    pad = (0.05 * abs(high) or 1.0) if high - low <= 1e-11 * abs(high) else 0.0
    return Normalize(low - pad, high + pad)


def _filled(ax: Any, grid: Grid, values: Array) -> Any:
    triangles = grid.cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    x, y = grid.points[:, :2].T
    picture = ax.tripcolor(x, y, values, triangles=triangles, shading="gouraud", norm=_scale(values), rasterized=True)
    lines = side_lines(grid)
    if len(grid.mesh) <= OUTLINED:
        ax.add_collection(LineCollection(list(lines), colors="white", linewidths=0.4, alpha=0.25))
    ax.add_collection(LineCollection(list(lines[grid.mesh.exterior]), colors="0.15", linewidths=0.8))
    return picture
