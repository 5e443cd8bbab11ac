"""The matched KdV comparison: one trial function, differentiated by Chebyshev matrices and by formulas."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from common import DERIVATIVES, SEEDS, Report, Row, at_tolerance, median

import patchelm as pe

END = 1.5
MEASURES = ("max error", "RMS error", "relative L2 error at the end", "evaluations")
PAPER = {"spectral": (1.97e-2, 2.93e-3, 2.67e-2, 19), "analytic": (1.78e-2, 2.66e-3, 2.39e-2, 19)}
SETTINGS: dict[str, Any] = {
    "time": [0, END],
    "time_method": "space-time",
    "frames": 30,
    "features": 220,
    "feature_range": [0.3 * 20, END / 2, 1],  # on the reference square: 0.3 in x, 1 in t, and 1 for the bias
    "lift": "0.5/cosh(0.5*(x + 5))^2",
    "boundary_factor": "t*(1 - (x/20)^2)",
    "qr": False,
    "coupling": "least-squares",
    "nonlinear": "trust-region",
}
X, TIMES = np.linspace(-20, 20, 401), np.linspace(0, END, 31)


def soliton(t: float) -> np.ndarray:
    return 0.5 / np.cosh(0.5 * (X - t + 5)) ** 2


def measures(u: pe.Solution) -> tuple[float, ...]:
    errors = np.array([u.at_time(t)(X) - soliton(t) for t in TIMES])
    final = np.linalg.norm(errors[-1]) / np.linalg.norm(soliton(END))
    return np.abs(errors).max(), np.sqrt((errors**2).mean()), float(final), u.iterations or 0


def run(quick: bool) -> Report:
    report = Report("KdV, matched derivatives")
    problem = pe.Problem(
        pe.box([[-20, 20]]),
        "dt(u) + 6*u*dx(u) + dx(dx(dx(u))) = 0",
        {"xmin": "u = exact", "xmax": ["u = exact", "dx(u) = dx(exact)"]},
        exact="0.5/cosh(0.5*(x - t + 5))^2",
        initial="exact",
    )
    ours = pe.solve(problem, time=[0, END], tol=1e-3 if quick else 1e-7)
    spread, profile, misses = report.figure("kdv", 3)
    profile.plot(X, soliton(END), "k", label="exact")
    nodes, seeds = ([129, 13], SEEDS[:1]) if quick else ([129, 41], SEEDS)
    for variant, style in zip(DERIVATIVES, ("--", ":"), strict=True):
        with warnings.catch_warnings():  # the paper's lift misses the tails, and its features fit only roughly
            warnings.filterwarnings("ignore", "boundary_factor is zero|The least-squares minimum", pe.PatchelmWarning)
            runs = [pe.solve(problem, **SETTINGS, nodes=nodes, derivatives=variant, seed=seed) for seed in seeds]
        found = np.array([measures(u) for u in runs])
        for k, (name, paper) in enumerate(zip(MEASURES, PAPER[variant], strict=True)):
            defaults = at_tolerance(ours) if k == 0 else ""
            report.rows.append(Row(f"{variant}: {name}", paper, median(found[:, k]), defaults))
        spread.semilogy([variant] * len(runs), found[:, 0], "o")
        profile.plot(X, runs[0](X), style, label=variant)
        misses.semilogy(X, np.abs(runs[0](X) - soliton(END)), style, label=variant)
    spread.semilogy(
        DERIVATIVES, [PAPER[variant][0] for variant in DERIVATIVES], "k_", ms=25, label="the paper's median"
    )
    spread.set(ylabel="max error", title="each seed", xlim=(-0.5, 1.5))
    profile.set(xlabel="x", ylabel="u", title=f"t = {END}, seed {seeds[0]}")
    misses.semilogy(X, np.abs(ours(X) - soliton(END)), "k", label=f"defaults, tol {ours.tol:.0e}")
    misses.set(xlabel="x", ylabel="error", title=f"t = {END}", ylim=(1e-13, 1e-1))
    for axes in (spread, profile, misses):
        axes.legend()
    report.notes += [
        "The paper gives the range 0.3 of the weights in x alone. We take 1 in t and for the biases, and seeds "
        "0, 1 and 2. The choice matters: with biases from [-6, 6], the error of seed 0 is 6e-2.",
        "Errors are on 401 by 31 even points in x and t (for our defaults, at the final time).",
        "A third derivative needs three conditions, so we also collocate the slope at x = 20, which the paper does "
        "not. The equation is collocated at 126 by 40 Gauss points rather than at the nodes.",
    ]
    return report
