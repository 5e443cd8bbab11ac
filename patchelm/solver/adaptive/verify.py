"""The difference between two results, the second on a refinement of the first's plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from patchelm.arrays import Array
from patchelm.solver.adaptive.plan import transfer
from patchelm.solver.adaptive.points import Points
from patchelm.solver.sampling import ROUNDING, Sampler
from patchelm.solver.task import Result


@dataclass(frozen=True)
class Difference:
    error: float  # the largest relative difference outside the zones of singular points
    where: Array
    local: Array  # for each coarse patch, half the spread of the difference in it
    floor: float  # what rounding leaves in any case


def compare(coarse: Result, fine: Result, origin: Array, points: Points) -> Difference:
    grid = fine.field.grid
    scaled = fine.watched / fine.scale[:, None]
    difference = scaled - transfer(coarse.watched, coarse.field.grid, grid, origin) / fine.scale[:, None]
    error, where, slope = 0.0, np.zeros(grid.dim), 0.0
    local = np.zeros(len(coarse.field.grid.mesh))
    for block in grid.blocks:
        sampler = Sampler(block, [np.cos(np.linspace(np.pi, 0, count + count // 2)) for count in block.shape])
        values = np.array([sampler.values(row) for row in block.of(difference)])
        spread = np.abs(values - values.mean(axis=2, keepdims=True)).max(axis=(0, 2))
        np.maximum.at(local, origin[block.patches], spread)
        counted = points.outside(sampler.points.transpose(1, 2, 0))
        sizes = np.abs(values).max(axis=0) * counted
        if sizes.max() > error:
            error, where = float(sizes.max()), sampler.points.reshape(grid.dim, -1)[:, sizes.argmax()]
        own = block.of(scaled).reshape(len(scaled), len(block), -1)
        first, offsets = block.geometry
        extent = np.abs(offsets).reshape(grid.dim, len(block), -1).max(axis=(0, 2))
        change = np.abs(own - own[..., :1]).max(axis=(0, 2)) * np.abs(first).max(axis=0) / extent
        slope = max(slope, float(change[counted.all(axis=1)].max(initial=0)))
    return Difference(error, where, local, fine.noise + ROUNDING * (1 + slope / 8))
