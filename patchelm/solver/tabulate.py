"""A formula of a solution on a grid in some of its patches."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from patchelm.arrays import Array, chunks
from patchelm.solver.grid import BLOCK_NODES
from patchelm.solver.sampling import Sampler
from patchelm.solver.solution import Solution


def tabulate(solution: Solution, formula: str, patches: Array, axes: Sequence[Array]) -> Array:
    """Values on a tensor grid of reference points: shape (patches, points, *value shape). They may be inf or NaN."""
    (form, shape), field = solution._form(formula), solution._field
    found, order = [], []
    for block, positions in field.grid.by_block(patches):
        for part in chunks(len(positions), 4 * BLOCK_NODES // math.prod(map(len, axes))):
            sampler = Sampler(block, axes, slots=field.grid.slot[patches[positions[part]]], true_points=True)
            found.append(field.values(sampler, form, checked=False))
            order.append(positions[part])
    return np.concatenate(found)[np.argsort(np.concatenate(order))].reshape((len(patches), -1, *shape))
