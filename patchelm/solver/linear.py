"""Steady linear problems: one factorisation, then iterative refinement against the true residual."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from patchelm.arrays import Array
from patchelm.errors import SingularError
from patchelm.solver import floating, resonance
from patchelm.solver.sampling import State
from patchelm.solver.system import Constants, Inverse, System

EPSILON = float(np.finfo(float).eps)
SETTLED = 1e-7  # refinement that stalls above this relative change has failed
LEVEL_SHIFT = 1e-3  # in units of the least stiffness over the squared diameter


@dataclass(frozen=True)
class Outcome:
    """A solved vector. `noise` is the relative error that rounding, or an unfinished iteration, may have left in it.

    `imbalance` (components, pieces) is the uniform source that had to be taken off a pure Neumann problem's data,
    relative to the source that would account for the whole solution.
    """

    vector: Array
    noise: float
    imbalance: Array | None = None


class LinearSolver:
    """Solves a linear system for any constants that leave its matrix as it was at the first solve.

    Where a level is free, the matrix is shifted a little to make it regular. Each correction then has its mean taken
    off, so refinement converges to the zero-mean solution of the unshifted problem.
    """

    def __init__(self, system: System, constants: Constants) -> None:
        self.system, self._constants = system, constants
        self._free = floating.free_levels(system.model, system.grid, State((), constants))
        self._inverse: Inverse | None = None
        self._pivoting = False

    def solve(self, constants: Constants) -> Outcome:
        start = self.system.constrain(np.zeros(self.system.size), constants)
        while True:
            try:
                with np.errstate(all="ignore"):
                    self._inverse = self._inverse or self._factor(start)
                    outcome = self._refine(self._inverse, start, constants)
                if outcome.noise <= SETTLED:
                    return outcome
            except np.linalg.LinAlgError:
                pass
            if self._pivoting:
                raise SingularError(resonance.MESSAGE)
            self._inverse, self._pivoting = None, True

    def check_resonance(self, *, warn: bool) -> None:
        """After a solve with the conforming coupling, refuse data that happen not to excite a resonance."""
        if self._inverse and not self._free.any():
            resonance.check(self.system, self._inverse, self._constants, warn=warn)

    def _factor(self, start: Array) -> Inverse:
        system, shift = self.system, None
        if self._free.any():
            mesh = system.grid.mesh
            stiffness = floating.stiffness(system.model, system.grid, State((), self._constants))
            least = np.take_along_axis(stiffness, np.abs(stiffness).argmin(axis=1)[:, None], axis=1)
            shift = self._free[:, mesh.component] * np.where(least == 0, 1, least) * LEVEL_SHIFT / mesh.diameter**2
        return system.factor([start], self._constants, shift=shift, pivoting=self._pivoting)

    def _refine(self, inverse: Inverse, vector: Array, constants: Constants) -> Outcome:
        system, previous, levels = self.system, np.inf, None
        for count in range(40):
            change = inverse(system.residual([vector], constants))
            if not np.isfinite(change).all():
                return Outcome(vector, np.inf)
            if self._free.any():
                change, levels = self._without_levels(change)
            vector = vector - change
            scale = np.abs(vector).max() + (0 if levels is None else LEVEL_SHIFT * np.abs(levels).max())
            size = np.abs(change).max() / scale if scale else 0.0
            if size <= EPSILON or size > previous / 2:
                break
            if count and size * (size / previous) <= EPSILON:  # the next change would be lost in rounding
                size = EPSILON
                break
            previous = size
        return Outcome(vector, size, None if levels is None else LEVEL_SHIFT * np.abs(levels) / (scale or 1))

    @cached_property
    def _averages(self) -> tuple[Array, Array]:
        """The piece of each node, and its weight in that piece's mean."""
        grid = self.system.grid
        piece, weights = grid.mesh.component[grid.patch_of_node], floating.nodal_weights(grid)
        return piece, weights / np.bincount(piece, weights)[piece]

    def _without_levels(self, change: Array) -> tuple[Array, Array]:
        (piece, weights), nodal = self._averages, self.system.nodal(change)
        levels = np.zeros(self._free.shape, nodal.dtype)
        np.add.at(levels.T, piece, (nodal * weights).T)
        levels *= self._free
        return change - self.system.project(levels[:, piece]), levels
