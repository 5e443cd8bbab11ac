"""The collocated problem as a `System`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from patchelm.arrays import Array
from patchelm.geometry.periodic import turns
from patchelm.solver.collocation.basis import bases
from patchelm.solver.collocation.derivatives import Derivatives
from patchelm.solver.collocation.least_squares import LeastSquares, Pattern, condition_number, reciprocal
from patchelm.solver.collocation.rows import Rows
from patchelm.solver.grid import Grid
from patchelm.solver.model.model import Model
from patchelm.solver.options import Options
from patchelm.solver.sampling import State
from patchelm.solver.system import Constants, Inverse


class Collocation:
    """Each patch has its own weights, stored block after block in the order (patches, components, weights).

    The residual is unscaled and has more rows than there are unknowns. An `Inverse` divides each row by the 2-norm of
    its derivative by the nodal values, and gives the least-squares solution. See `System` for the methods.
    """

    def __init__(self, model: Model, grid: Grid, options: Options) -> None:
        self.model, self.grid = model, grid
        self._bases = bases(grid.blocks, options)
        self._derivatives = [Derivatives(block) for block in grid.blocks]
        self._columns: list[Array] = []
        self.size = 0
        for block, basis in zip(grid.blocks, self._bases, strict=True):
            count = len(block) * model.components * basis.size
            self._columns.append(self.size + np.arange(count).reshape(len(block), -1))
            self.size += count

        found = Rows(model, grid, all(each.aligned for each in self._derivatives) and not turns(grid.mesh)).terms
        self._terms = [[terms for terms in found if terms.sampler.block is block] for block in grid.blocks]
        ordered = [terms for own in self._terms for terms in own]
        self._pattern = Pattern(
            np.concatenate([terms.rows[terms.rows >= 0] for terms in ordered]),
            np.concatenate([terms.patches for terms in ordered]),
            [(block.patches, columns) for block, columns in zip(grid.blocks, self._columns, strict=True)],
            grid.mesh.maps.points([np.zeros(1)] * grid.dim)[:, 0],
        )

    def nodal(self, vector: Array) -> Array:
        components = self.model.components
        parts = [
            basis.nodal(vector[columns].reshape(len(columns), components, -1)).swapaxes(0, 1).reshape(components, -1)
            for basis, columns in zip(self._bases, self._columns, strict=True)
        ]
        return np.concatenate(parts, axis=1)

    def project(self, nodal: Array) -> Array:
        parts = [
            basis.project(block.of(nodal).reshape(len(nodal), len(block), -1).swapaxes(0, 1)).ravel()
            for basis, block in zip(self._bases, self.grid.blocks, strict=True)
        ]
        return np.concatenate(parts)

    def constrain(self, vector: Array, constants: Constants) -> Array:
        """Boundary values are rows like any other, so none is held exactly."""
        return vector

    def residual(self, vectors: Sequence[Array], constants: Constants) -> Array:
        state, values = State([self.nodal(vector) for vector in vectors], constants), []
        for derivatives, own in zip(self._derivatives, self._terms, strict=True):
            fields = derivatives.of(state)
            values += [terms.values(state, fields) for terms in own]
        return self._pattern.gather @ np.concatenate(values)

    def factor(
        self,
        vectors: Sequence[Array],
        constants: Constants,
        *,
        rates: Sequence[complex] = (1,),
        shift: Array | None = None,
        pivoting: bool = False,
    ) -> Inverse:
        inverse = LeastSquares(self._pattern, *self._linearised(vectors, constants, rates, shift), pivoting=pivoting)
        if self.model.linear and not inverse.full_rank:  # a nonlinear iteration may step on and leave the spot
            raise np.linalg.LinAlgError("A patch has a nonzero solution with zero data.")
        return inverse

    def diagnostics(self, vectors: Sequence[Array], constants: Constants) -> dict[str, Any]:
        return {
            "condition": condition_number(self._pattern, *self._linearised(vectors, constants, (1,), None)),
            "feature_rank": min((basis.rank for basis in self._bases if basis.rank is not None), default=None),
        }

    def _linearised(
        self, vectors: Sequence[Array], constants: Constants, rates: Sequence[complex], shift: Array | None
    ) -> tuple[list[Array], Array]:
        """For each block, the derivative of its terms by their patch's weights; and the scale of each row."""
        state, matrices, squares = State([self.nodal(vector) for vector in vectors], constants), [], []
        for derivatives, basis, own in zip(self._derivatives, self._bases, self._terms, strict=True):
            fields, parts = derivatives.of(state), []
            for terms in own:
                kept = terms.rows >= 0
                nodal = terms.matrix(terms.linearised(state, fields, rates, shift), derivatives, self.model.components)
                squares.append((np.abs(nodal) ** 2).sum(axis=(3, 4))[kept])
                restricted = basis.restrict(nodal.reshape(len(nodal), -1, nodal.shape[-1]), terms.sampler.slots)
                parts.append(restricted.reshape(*kept.shape, -1)[kept])
            matrices.append(np.concatenate(parts))
        return matrices, reciprocal(np.sqrt(self._pattern.gather @ np.concatenate(squares)))
