"""The trial functions of a block's patches, held as their nodal values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patchelm.arrays import Array, tensor_points
from patchelm.errors import ProblemError
from patchelm.solver import features
from patchelm.solver.grid import Block
from patchelm.solver.options import Options

REACH = 1.25  # the default space is as large as the polynomials whose relative degrees sum to this; empirical


@dataclass(frozen=True)
class Basis:
    """`columns` has shape (nodes, size) if all patches share it, else (patches, nodes, size). None is the identity.

    The columns are orthogonal with a mean square of 1, so weights are about as large as the values they give.
    """

    size: int
    columns: Array | None = None
    rank: int | None = None  # of the features; the least of any patch

    def nodal(self, weights: Array) -> Array:
        """From weights (patches, components, size) to nodal values (patches, components, nodes)."""
        return weights if self.columns is None else weights @ self.columns.swapaxes(-1, -2)

    def project(self, nodal: Array) -> Array:
        """The weights that come nearest to nodal values."""
        return nodal if self.columns is None else nodal @ self.columns / nodal.shape[-1]

    def restrict(self, rows: Array, slots: Array | slice) -> Array:
        """From rows (patches, rows, nodes) that act on nodal values to rows that act on weights."""
        if self.columns is None:
            return rows
        return rows @ (self.columns if self.columns.ndim == 2 else self.columns[slots])


def bases(blocks: Sequence[Block], options: Options) -> list[Basis]:
    """A basis for each block.

    With a `feature_range`, each patch draws its own features, as in the paper. With none, patches of one shape share
    the flattest features that have full rank.
    """
    if options.method == "nodal":
        return [Basis(math.prod(block.shape)) for block in blocks]
    if options.feature_range is not None:
        return [_drawn(block, _count(block, options), options.feature_range, options.seed) for block in blocks]
    one_of_each = {block.shape: block for block in blocks}
    shared = {shape: _selected(block, _count(block, options), options.seed) for shape, block in one_of_each.items()}
    return [shared[block.shape] for block in blocks]


def _count(block: Block, options: Options) -> int:
    if options.features is None:
        degrees = tensor_points([np.linspace(0, 1, count) for count in block.shape])
        return int((degrees.sum(axis=1) <= REACH + 1e-9).sum())
    if options.features > (nodes := math.prod(block.shape)):
        raise ProblemError(
            f"features = {options.features} is more than the {nodes} nodes of a patch can tell apart. "
            f"Ask for at most {nodes} features, or for more nodes."
        )
    return options.features


def _selected(block: Block, count: int, seed: int) -> Basis:
    points = tensor_points(block.axes)
    span = features.select(points, np.ones(len(points)), count, None, seed)
    return Basis(count, span.columns * math.sqrt(len(points)), span.rank)


def _drawn(block: Block, count: int, scale: float, seed: int) -> Basis:
    points = tensor_points(block.axes)
    drawn = np.stack([features.draw(points, count, scale, (seed, patch)) for patch in block.patches.tolist()])
    columns, triangles = np.linalg.qr(drawn)
    singular = np.linalg.svd(triangles, compute_uv=False)
    ranks = (singular > features.RANK_CUTOFF * singular[:, :1]).sum(axis=1)
    return Basis(count, columns * math.sqrt(len(points)), int(ranks.min()))
