"""Burgers' equation by space-time collocation, against the Cole-Hopf solution."""

from __future__ import annotations

from typing import Any

import numpy as np
from common import DERIVATIVES, SEEDS, Report, Row, at_tolerance, median

import patchelm as pe

END = 0.1
PAPER = {  # by k in mu = 1/(k pi): the largest error and the seconds
    1: {"analytic": (7.574e-5, 0.896), "spectral": (1.017e-4, 0.441)},
    10: {"analytic": (6.017e-3, 0.631), "spectral": (4.841e-3, 0.492)},
    100: {"analytic": (7.601e-3, 0.634), "spectral": (6.274e-3, 0.454)},
}
SETTINGS: dict[str, Any] = {
    "time": [0, END],
    "time_method": "space-time",
    "nodes": [32, 8],
    "grid": "legendre",
    "features": 200,
    "feature_range": [2, 2 * END / 2],  # 2 in x and t, on the reference square
    "qr": False,
    "coupling": "least-squares",
    "nonlinear": "trust-region",
}
X, TIMES = np.linspace(-1, 1, 401), np.linspace(0, END, 11)


def cole_hopf(x: np.ndarray, t: float, mu: float) -> np.ndarray:
    """The exact solution, with its two heat-kernel integrals taken by Gauss-Hermite quadrature."""
    points, weights = np.polynomial.hermite.hermgauss(160)
    angles = np.pi * (x[:, None] - np.sqrt(4 * mu * t) * points)
    kernel = weights * np.exp(-np.cos(angles) / (2 * np.pi * mu))
    return -(kernel * np.sin(angles)).sum(axis=1) / kernel.sum(axis=1)


def run(quick: bool) -> Report:
    report = Report("Burgers' equation")
    cases = [100] if quick else list(PAPER)
    for k, axes in zip(cases, np.ravel(report.figure("burgers", len(cases))), strict=True):
        mu = 1 / (k * np.pi)
        equation = "dt(u) + u*dx(u) = mu*lap(u)"
        problem = pe.Problem(pe.box([[-1, 1]]), equation, {"all": "u = 0"}, {"mu": mu}, initial="-sin(pi*x)")
        final = cole_hopf(X, END, mu)
        ours = pe.solve(problem, time=[0, END], tol=1e-5 if quick else 1e-8)
        defaults = at_tolerance(ours, np.abs(ours(X) - final).max())
        for variant in DERIVATIVES:
            runs = [
                pe.solve(problem, **SETTINGS, derivatives=variant, seed=seed) for seed in SEEDS[: 1 if quick else 3]
            ]
            errors = [max(np.abs(u.at_time(t)(X) - cole_hopf(X, t, mu)).max() for t in TIMES) for u in runs]
            label, (error, seconds) = f"mu = {mu:.2e}, {variant}", PAPER[k][variant]
            report.rows += [
                Row(f"{label}: max error", error, median(errors), defaults),
                Row(f"{label}: seconds", seconds, median(u.seconds for u in runs), judged=False),
            ]
            axes.semilogy(X, np.abs(runs[0](X) - final), label=f"{variant}, seed {SEEDS[0]}")
        axes.semilogy(X, np.abs(ours(X) - final), "k", label=f"defaults, tol {ours.tol:.0e}")
        axes.set(xlabel="x", ylabel=f"error at t = {END}", title=f"mu = {mu:.2e}", ylim=(1e-14, 1e-1))
        axes.legend()
    report.notes += [
        "The paper gives no feature range, seeds or Jacobi parameters. We draw from [-2, 2] in x and t themselves, "
        "with seeds 0, 1 and 2, on Gauss-Lobatto-Legendre nodes.",
        "Errors are against the Cole-Hopf solution on 401 by 11 even points in x and t (for our defaults, at the final "
        "time). The paper's reference is a numerical solution.",
        "The paper prints a cost and an evaluation count of 0 in every row, so those columns are left out.",
    ]
    return report
