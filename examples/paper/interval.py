"""Poisson's equation on two elements of an interval."""

from __future__ import annotations

from common import SEEDS, Report, at_tolerance
from sweeps import Sweeps

import patchelm as pe

PAPER = {
    1e-3: (1.28e-2, 1.51e-4),
    0.5: (2.32e-11, 1.00e-13),
    1: (2.07e-11, 3.92e-14),
    2: (3.78e-11, 9.99e-15),
    4: (2.08e-11, 5.06e-14),
    8: (2.18e-10, 1.86e-11),
}


def run(quick: bool) -> Report:
    report = Report("Poisson's equation in one dimension")
    problem = pe.Problem(
        pe.box([[-1, 1]], divisions=2), "-lap(u) = -lap(exact)", {"all": "u = exact"}, exact="sin(x + 0.05)"
    )
    sweeps = Sweeps(report, problem, SEEDS, nodes=40, features=40, feature_range=1)
    sweeps.table({1: PAPER[1]} if quick else PAPER, at_tolerance(pe.solve(problem, tol=1e-12)))
    nodes, features = ([8, 40], [10, 40]) if quick else ([4, 6, 8, 10, 12, 14, 16, 18, 20, 30, 40], range(10, 101, 10))
    sweeps.figure("interval", ("nodes", nodes, {}), ("features", features, {}))
    report.notes += [
        "We chose Legendre nodes (the Jacobi parameter 0), raw features on each element's reference interval, and "
        "medians of three seeds; the paper shows one run.",
        "At the range 4 the analytic errors of the seeds run from 3e-14 to 7e-11, and the paper's one value lies "
        "among them. At 8 they run from 1e-10 to 6e-10, and we do not reach its value. If its features act on x "
        "itself, which it does not say, its range 8 is our 4.",
    ]
    return report
