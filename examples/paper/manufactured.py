"""The paper's problem -lap(u) + u = f on the square and the cube, and its error at scattered points."""

from __future__ import annotations

import numpy as np

import patchelm as pe

FACTORS = {2: "(1 - x^2)*(1 - y^2)", 3: "(1 - x^2)*(1 - y^2)*(1 - z^2)"}
PHASES = {2: "2*x + 0.5*y", 3: "2*x + 0.5*y - 0.7*z"}
NODAL = {"method": "nodal", "coupling": "least-squares"}


def problem(dim: int, divisions: int = 1) -> pe.Problem:
    return pe.Problem(
        pe.box([[-1, 1]] * dim, divisions=divisions),
        "-lap(u) + u = -lap(exact) + exact",
        {"all": "u = 0"},
        exact=f"{FACTORS[dim]}*exp(sin({PHASES[dim]}))",
    )


def error(u: pe.Solution) -> float:
    """The largest error at the same 20,000 random points."""
    return float(np.abs(u.evaluate("u - exact", np.random.default_rng(0).uniform(-1, 1, (20_000, u.mesh.dim)))).max())
