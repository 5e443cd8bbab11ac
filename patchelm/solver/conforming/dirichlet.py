"""Conditions on values alone. They fix shared nodal values, or some directions of a vector's."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from patchelm.arrays import Array
from patchelm.errors import ProblemError
from patchelm.solver.conforming.skeleton import Skeleton
from patchelm.solver.model.conditions import Condition
from patchelm.solver.model.symbols import Jet
from patchelm.solver.sampling import Sampler, State
from patchelm.solver.system import Constants

PARALLEL = 1e-8  # two constraints at a node are one if the squared sine of their angle is below about this


class Dirichlet:
    """Where several sides constrain a node, it takes the least-squares value: the mean, where their data jump."""

    def __init__(self, skeleton: Skeleton, conditions: Sequence[tuple[Condition, Array]], components: int) -> None:
        self.skeleton, self.components = skeleton, components
        self.parts = []
        for condition, sides in conditions:
            for block, side, slots in skeleton.grid.by_side(sides if len(condition.values) else sides[:0]):
                sampler = Sampler.nodes(block, side=side, slots=slots, true_points=condition.uses_normal)
                nodes = skeleton.shared[skeleton.copies(sampler.patches, side)].reshape(sampler.shape)
                self.parts.append((condition.values, sampler, nodes))
        self.nodes = np.unique(np.concatenate([np.zeros(0, int), *(nodes.ravel() for _, _, nodes in self.parts)]))

    def _normal_equations(self, values: Array, constants: Constants) -> tuple[Array, Array]:
        """G^H G and G^H r at each constrained node, for the residuals r of its conditions and their unit slopes G."""
        count, state = self.components, State((), constants)
        matrix, right = np.zeros((len(self.nodes), count, count), complex), np.zeros((len(self.nodes), count), complex)
        for form, sampler, nodes in self.parts:
            jets = partial(_component, values[nodes])
            slopes = np.zeros((*nodes.shape, len(form), count), complex)
            for (row, jet), slope in sampler.linearised(form, state, jets=jets).items():
                slopes[..., row, jet.component] = slope
            rows = sampler.evaluate(form.residual, state, form.what, jets=jets)
            residual = np.stack([np.broadcast_to(row, nodes.shape) for row in rows], axis=-1)
            norms = np.linalg.norm(slopes, axis=-1)
            if (flat := (norms == 0) & (residual != 0)).any():
                raise ProblemError(
                    f"{form.what} does not change with the unknown at {sampler.where(flat.any(axis=-1))}, so it cannot "
                    "be solved there. Write it as u = ..., or give an `initial` guess."
                )
            norms[norms == 0] = np.inf
            adjoint = (slopes / norms[..., None] ** 2).conj().swapaxes(-1, -2)
            where = np.searchsorted(self.nodes, nodes)
            np.add.at(matrix, where, adjoint @ slopes)
            np.add.at(right, where, (adjoint @ residual[..., None])[..., 0])
        return (matrix if matrix.imag.any() else matrix.real), (right if right.imag.any() else right.real)

    def impose(self, values: Array, constants: Constants) -> Array:
        """Shared values (nodes, components), changed as little as the conditions allow."""
        for _ in range(60 if self.parts else 0):
            matrix, right = self._normal_equations(values, constants)
            strength, directions = np.linalg.eigh(matrix)
            along = np.einsum("kij,ki->kj", directions.conj(), right) / np.where(strength > PARALLEL, strength, np.inf)
            step = np.einsum("kij,kj->ki", directions, along)
            values = values.astype(np.result_type(values, step))
            values[self.nodes] -= step
            if all(form.linear for form, _, _ in self.parts) or np.abs(step).max() <= 1e-13 * np.abs(values).max():
                return values
        if self.parts:
            form = next(form for form, _, _ in self.parts if not form.linear)
            raise ProblemError(f"Newton's method found no values that meet {form.what}. Give an `initial` guess.")
        return values

    def free(self, values: Array, constants: Constants) -> csr_array:
        """Orthonormal columns that span the changes which keep the conditions: shape (nodes * components, free)."""
        count, size = self.components, self.skeleton.size
        strength, found = np.linalg.eigh(self._normal_equations(values, constants)[0])
        directions = np.tile(np.eye(count, dtype=found.dtype), (size, 1, 1))
        allowed = np.ones((size, count), bool)
        directions[self.nodes], allowed[self.nodes] = found, strength <= PARALLEL
        column = np.cumsum(allowed).reshape(size, 1, count) - 1
        kept = allowed[:, None, :] & (directions != 0)
        pointers = np.concatenate([[0], np.cumsum(kept.sum(axis=2))])
        entries = directions[kept], np.broadcast_to(column, kept.shape)[kept], pointers
        return csr_array(entries, shape=(size * count, int(allowed.sum())))


def _component(values: Array, jet: Jet) -> Array:
    return values[..., jet.component]
