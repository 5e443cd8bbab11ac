"""The conforming coupling as a `System`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from patchelm.arrays import Array
from patchelm.errors import ProblemError
from patchelm.solver import elimination
from patchelm.solver.conforming.assembly import Term
from patchelm.solver.conforming.basis import basis_for, node_sets
from patchelm.solver.conforming.dirichlet import Dirichlet
from patchelm.solver.conforming.skeleton import Skeleton
from patchelm.solver.grid import Grid
from patchelm.solver.model.conditions import assign_sides
from patchelm.solver.model.model import Model
from patchelm.solver.options import Options
from patchelm.solver.sampling import Sampler, State
from patchelm.solver.system import Constants, Inverse


class Unresolved(ProblemError):
    """Too few nodes follow a patch's shape."""


class Conforming:
    """A vector holds the shared nodal values and then each block's inner weights, with the components running fastest.

    A residual has the same layout: each entry is the weak form tested with that entry's basis function.
    """

    def __init__(self, model: Model, grid: Grid, options: Options) -> None:
        self.model, self.grid, self.components = model, grid, model.components
        self.bases = [basis_for(block.shape, grid.family, model, options) for block in grid.blocks]
        self.skeleton = Skeleton(grid)
        sides = assign_sides((condition.name for condition in model.conditions), grid.mesh)
        placed = [(condition, sides[condition.name]) for condition in model.conditions]
        self.dirichlet = Dirichlet(self.skeleton, placed, self.components)
        self.terms = [[Term(model.weak, Sampler.gauss(block))] for block in grid.blocks]
        for condition, members in placed:
            if condition.natural is not None:
                for block, side, slots in grid.by_side(members):
                    term = Term(condition.natural, Sampler.gauss(block, side=side, slots=slots))
                    self.terms[grid.block_of[block.patches[0]]].append(term)
        self.shared = self.skeleton.size * self.components
        sizes = [
            len(b) * (basis.size - basis.shared) * self.components
            for b, basis in zip(grid.blocks, self.bases, strict=True)
        ]
        ends = self.shared + np.cumsum([0, *sizes])
        self.inner, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])

    def _values(self, vector: Array) -> Array:
        return vector[: self.shared].reshape(-1, self.components)

    def nodal(self, vector: Array) -> Array:
        copies = self.skeleton.spread @ self._values(vector)
        nodal = np.empty((self.components, self.grid.size), vector.dtype)
        for block, basis, rows, inner in zip(self.grid.blocks, self.bases, self.skeleton.rows, self.inner, strict=True):
            parts = [part.reshape(len(block), -1, self.components) for part in (copies[rows], vector[inner])]
            nodal[:, block.rows] = basis.expand(np.concatenate(parts, axis=1).transpose(2, 0, 1)).reshape(
                len(nodal), -1
            )
        return nodal

    def project(self, nodal: Array) -> Array:
        vector = np.empty(self.size, nodal.dtype)
        for block, basis, rows, inner in zip(self.grid.blocks, self.bases, self.skeleton.rows, self.inner, strict=True):
            local, shared = block.of(nodal).reshape(len(nodal), len(block), -1), self.skeleton.shared[rows]
            copies = local[..., node_sets(block.shape)[0]].reshape(len(nodal), -1).T
            self._values(vector)[shared[shared >= 0]] = copies[shared >= 0]
            vector[inner] = basis.weights(local).transpose(1, 2, 0).ravel()
        if any(basis.inner is not None for basis in self.bases) and (self.skeleton.shared < 0).any():
            difference = nodal - self.nodal(vector)  # followers have moved, and the blend carried that inward
            for block, basis, inner in zip(self.grid.blocks, self.bases, self.inner, strict=True):
                local = block.of(difference).reshape(len(nodal), len(block), -1).copy()
                local[..., node_sets(block.shape)[0]] = 0
                vector[inner] += basis.weights(local).transpose(1, 2, 0).ravel()
        return vector

    def constrain(self, vector: Array, constants: Constants) -> Array:
        return np.concatenate([self.dirichlet.impose(self._values(vector), constants).ravel(), vector[self.shared :]])

    def residual(self, vectors: Sequence[Array], constants: Constants) -> Array:
        state = State([self.nodal(vector) for vector in vectors], constants)
        blocks = [self._residual(k, state) for k in range(len(self.terms))]
        parts = list(zip(blocks, self.bases, strict=True))
        copies = np.concatenate([rows[:, : basis.shared].reshape(-1, self.components) for rows, basis in parts])
        inner = [rows[:, basis.shared :].ravel() for rows, basis in parts]
        return np.concatenate([(self.skeleton.spread.T @ copies).ravel(), *inner])

    def _residual(self, index: int, state: State) -> Array:
        """One block's rows, shape (patches, basis, components)."""
        block, basis = self.grid.blocks[index], self.bases[index]
        found = [(term.sampler.slots, *item) for term in self._checked(index) for item in term.residual(state).items()]
        nodal = np.zeros(
            (len(block), self.components, basis.matrix[0].size), np.result_type(float, *(f[2] for f in found))
        )
        for slots, component, rows in found:
            nodal[slots, component] += rows
        tested = basis.test(nodal.reshape(-1, nodal.shape[2]).T)
        return tested.reshape(basis.size, len(block), self.components).swapaxes(0, 1)

    def _checked(self, index: int) -> list[Term]:
        sampler = self.terms[index][0].sampler
        if not (sampler.jacobian > 0).all():
            raise Unresolved(
                f"{' by '.join(map(str, sampler.block.shape))} nodes are too few to follow the shape of the patch at "
                f"{sampler.where(~(sampler.jacobian > 0))}. Ask for more nodes or smaller patches."
            )
        return self.terms[index]

    def _matrices(self, index: int, state: State, rates: Sequence[complex], shift: Array | None) -> Array:
        """One block's local matrices, with the shared unknowns first."""
        block, basis, count = self.grid.blocks[index], self.bases[index], self.components
        found = [
            (term.sampler.slots, pair, term.matrices(basis, factors))
            for k, term in enumerate(self._checked(index))
            for pair, factors in term.coefficients(state, rates, None if k else shift).items()
        ]
        if count == len(found) == 1 and isinstance(found[0][0], slice):
            return found[0][2]
        local = np.zeros(
            (len(block), basis.size, count, basis.size, count), np.result_type(float, *(f[2] for f in found))
        )
        for slots, (test, trial), matrices in found:
            local[slots, :, test, :, trial] += matrices
        return local.reshape(len(block), basis.size * count, -1)

    def _operator(
        self, vectors: Sequence[Array], constants: Constants, rates: Sequence[complex], shift: Array | None
    ) -> tuple[Iterator[elimination.Local], Any, Any]:
        """The local matrices, the map from free unknowns to shared values, and that from free unknowns to copies."""
        state = State([self.nodal(vector) for vector in vectors] if not self.model.linear else (), constants)
        free = self.dirichlet.free(self._values(vectors[0]), constants)
        spread = self.skeleton.spread
        if self.components > 1:
            spread = scipy.sparse.kron(spread, scipy.sparse.eye_array(self.components), format="csr")
        blocks = (
            elimination.Local(self._matrices(k, state, rates, shift), basis.shared * self.components)
            for k, basis in enumerate(self.bases)
        )
        return blocks, free, spread @ free

    def factor(
        self,
        vectors: Sequence[Array],
        constants: Constants,
        *,
        rates: Sequence[complex] = (1,),
        shift: Array | None = None,
        pivoting: bool = False,
    ) -> Inverse:
        blocks, free, spread = self._operator(vectors, constants, rates, shift)
        centres = np.concatenate([block.centres for block in self.grid.blocks])
        solve = elimination.factor_whole(blocks, spread) if pivoting else elimination.factor(blocks, spread, centres)
        adjoint = free.conj().T

        def inverse(residual: Array) -> Array:
            change = solve(np.concatenate([adjoint @ residual[: self.shared], residual[self.shared :]]))
            return np.concatenate([free @ change[: free.shape[1]], change[free.shape[1] :]])

        return inverse

    def diagnostics(self, vectors: Sequence[Array], constants: Constants) -> dict[str, Any]:
        blocks, _, spread = self._operator(vectors, constants, (1,), None)
        ranks = [basis.rank for basis in self.bases if basis.rank is not None]
        return {
            "condition": elimination.condition(elimination.assemble_whole(blocks, spread)),
            "feature_rank": min(ranks, default=None),
        }
