"""The same problem in three dimensions."""

from __future__ import annotations

from common import SEEDS, Report, Row, at_tolerance, median
from manufactured import FACTORS, NODAL, error, problem

import patchelm as pe

FEATURES = {"features": 250, "feature_family": "gaussian", "feature_range": 1, "boundary_factor": FACTORS[3]}


def run(quick: bool) -> Report:
    cube = problem(3)
    errors = [error(pe.solve(cube, nodes=11, seed=seed, **FEATURES)) for seed in SEEDS[: 1 if quick else 3]]
    ours, direct = pe.solve(cube, tol=1e-2 if quick else 1e-5, progress=False), pe.solve(cube, nodes=11, **NODAL)
    rows = [
        Row("Direct CGL, 1331 unknowns: error", 1.78e-3, error(direct), at_tolerance(ours, error(ours))),
        Row("Spectral-ELM, 250 unknowns: error", 5.93e-3, median(errors)),
        Row("Spectral-ELM: least error", 3.55e-3, min(errors), judged=False),
        Row("Spectral-ELM: greatest error", 1.17e-2, max(errors), judged=False),
    ]
    return Report("The cube", rows, ["We chose the features and the error of the square, on 11 nodes a side."])
