"""`solve`."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from patchelm.errors import ProblemError, SingularError
from patchelm.solver.discretise import discretise
from patchelm.solver.field import Field
from patchelm.solver.floating import piece_place
from patchelm.solver.grid import Grid
from patchelm.solver.linear import LinearSolver, Outcome
from patchelm.solver.measure import Measure
from patchelm.solver.options import Options
from patchelm.solver.problem import Problem
from patchelm.solver.sampling import State
from patchelm.solver.solution import Solution
from patchelm.solver.system import System


def solve(problem: Problem, **options: Any) -> Solution:
    """Solve a problem. The options are those of a problem file's table [solve]."""
    started = time.perf_counter()
    if not isinstance(problem, Problem):
        raise ProblemError(f"solve needs a Problem, not {problem!r:.60}.")
    chosen = Options.checked({**problem.options, **options}, problem.mesh.dim)
    model = problem._model({})
    if not model.linear or model.time_order:
        raise ProblemError("The problem must be linear and steady.")
    measures = {name: Measure(model.language, text, f"the report '{name}'") for name, text in chosen.report.items()}
    for measure in measures.values():
        measure.check(problem.mesh, model.constants)
    system = discretise(model, Grid(problem.mesh, chosen.nodes or 13), chosen)
    outcome = LinearSolver(system, model.constants).solve(model.constants)
    _check_balance(system, outcome, chosen)
    field = Field(system.grid, State([system.nodal(outcome.vector)], model.constants))
    solution = Solution(_model=model, _field=field, unknowns=system.size, method=chosen.method)
    solution.report = {name: measure(field) for name, measure in measures.items()}
    solution.report_error = dict.fromkeys(measures)
    if chosen.diagnostics:
        solution = replace(solution, **system.diagnostics([outcome.vector], model.constants))
    solution.seconds = time.perf_counter() - started
    return solution


def _check_balance(system: System, outcome: Outcome, options: Options) -> None:
    """Refuse Neumann data that do not balance. An imbalance that changes with more nodes is discretisation error."""
    if outcome.imbalance is None or outcome.imbalance.max() < 1e-10:
        return
    model, grid = system.model, system.grid
    finer = discretise(model, Grid(grid.mesh, grid.counts + 4, grid.family), replace(options, features=None))
    again = LinearSolver(finer, model.constants).solve(model.constants).imbalance
    assert again is not None
    for _, piece in np.argwhere((again > 1e-10) & (np.abs(again - outcome.imbalance) < 0.1 * again)):
        raise SingularError(
            f"The data are incompatible on the piece at {piece_place(grid, piece)}: with a flux given on its whole "
            "boundary, the sources and the flux must add up to zero, and they do not. Balance them, or give the value "
            "on some boundary."
        )
