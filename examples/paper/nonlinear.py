"""Poisson's equation with a cubic term, on the square."""

from __future__ import annotations

from common import SEEDS, Report, at_tolerance
from sweeps import Sweeps

import patchelm as pe

PAPER = {
    0.1: (4.11e-1, 4.11e-1),
    0.2: (1.90e-1, 1.90e-1),
    0.4: (7.63e-9, 2.70e-11),
    0.8: (1.48e-8, 1.23e-8),
    1: (5.52e-8, 5.50e-8),
    1.2: (1.87e-7, 1.96e-7),
    1.8: (2.62e-5, 2.62e-5),
}


def run(quick: bool) -> Report:
    report = Report("Nonlinear Poisson equation")
    equation = "-lap(u) - u^3 = -lap(exact) - exact^3"
    problem = pe.Problem(pe.box([[-1, 1]] * 2), equation, {"all": "u = exact"}, exact="sin(x)*sin(y)")
    sweeps = Sweeps(report, problem, SEEDS[: 1 if quick else 3], nodes=40, features=160, feature_range=1)
    sweeps.table({1: PAPER[1]} if quick else PAPER, at_tolerance(pe.solve(problem, tol=1e-11)))
    nodes, features = ([6, 12], [20, 160]) if quick else ([4, 8, 12, 16, 20, 30, 40, 50], [20, 60, 100, 160, 220, 300])
    sweeps.figure("nonlinear", ("nodes", nodes, {"feature_range": 0.5}), ("features", features, {}))
    report.notes += [
        "We chose Legendre nodes, raw features, zero as the first guess, and medians of three seeds. The paper's loss "
        "of all accuracy at the ranges 0.1 and 0.2 does not occur here.",
    ]
    return report
