"""The steady Allen-Cahn front, by continuation in its width."""

from __future__ import annotations

from typing import Any

import numpy as np
from common import DERIVATIVES, SEEDS, Report, Row, at_tolerance, median

import patchelm as pe

PAPER = {  # error, cost and evaluations: spectral, then analytic
    1: ((2.186e-11, 5.870e-26, 34), (1.221e-15, 1.897e-29, 19)),
    0.5: ((4.836e-12, 3.963e-28, 20), (1.066e-14, 2.816e-28, 28)),
    0.25: ((3.141e-10, 1.403e-28, 23), (1.967e-13, 2.173e-28, 33)),
    0.15: ((1.428e-7, 2.057e-23, 6), (2.106e-3, 1.731e-28, 23)),
    0.1: ((1.233e-5, 2.884e-24, 20), (7.414e-3, 7.651e-31, 26)),
    0.07: ((1.793e-5, 3.848e-25, 16), (1.586e-2, 8.192e-28, 31)),
    0.05: ((2.564e-5, 2.275e-26, 17), (2.057e-2, 1.694e-25, 29)),
}
SETTINGS: dict[str, Any] = {
    "nodes": 257,
    "features": 400,
    "feature_family": "log-uniform",
    "feature_range": "1/eps",
    "qr": False,
    "nonlinear": "trust-region",
}


def problem(eps: float, initial: Any = "x") -> pe.Problem:
    equation, exact = "eps^2*lap(u) + u - u^3 = 0", "tanh(x/(sqrt(2)*eps))"
    return pe.Problem(pe.box([[-1, 1]]), equation, {"all": "u = exact"}, {"eps": eps}, exact=exact, initial=initial)


def continued(widths: list[float], **options: Any) -> list[pe.Solution]:
    """What the option `continuation` does, but keeping the solution for every width."""
    found = [pe.solve(problem(widths[0]), **SETTINGS, **options)]
    for eps in widths[1:]:
        found.append(pe.solve(problem(eps, lambda x: found[-1](x)), **SETTINGS, **options))
    return found


def run(quick: bool) -> Report:
    report, widths = Report("Steady Allen-Cahn equation"), list(PAPER)[: 2 if quick else None]
    ours = [pe.solve(problem(1), tol=1e-7, continuation={"eps": widths[: k + 1]}) for k in range(len(widths))]
    x, (profile, *panels) = np.linspace(-1, 1, 801), report.figure("allen_cahn", 3)
    profile.plot(x, ours[-1].evaluate("exact", x), "k", label="exact")
    for k, (variant, panel, style) in enumerate(zip(DERIVATIVES, panels, ("--", ":"), strict=True)):
        runs = [continued(widths, derivatives=variant, seed=seed) for seed in SEEDS[: 1 if quick else 3]]
        for eps, default, *solutions in zip(widths, ours, *runs, strict=True):
            label, (error, cost, evaluations) = f"{variant}, eps {eps}", PAPER[eps][k]
            report.rows += [
                Row(
                    f"{label}: error",
                    error,
                    median(u.nodal_error for u in solutions),
                    "" if k else at_tolerance(default),
                ),
                Row(f"{label}: cost", cost, median(u.cost for u in solutions), judged=False),
                Row(f"{label}: evaluations", evaluations, median(u.iterations for u in solutions), judged=False),
            ]
        profile.plot(x, runs[0][-1](x), style, label=variant)
        for seed, steps in zip(SEEDS, runs, strict=False):
            panel.plot(x, steps[-1].evaluate("u - exact", x), label=f"seed {seed}")
        panel.set(xlabel="x", ylabel="error", title=variant, xticks=[-1, 0, 1])
        panel.legend()
    profile.set(xlabel="x", ylabel="u", title=f"eps = {widths[-1]}, seed {SEEDS[0]}", xticks=[-1, 0, 1])
    profile.legend()
    report.notes += [
        "The paper gives neither the nodes nor the features. We chose 257 and 400 from five trial sizes, since its "
        "costs near 1e-26 beside errors of 1e-2 point to more features than nodes; raw features; a weight of 1 on the "
        "boundary rows; x as the first guess; and medians of three seeds, where it shows one run. Errors are at the "
        "nodes.",
        "From eps = 0.15 down, the error is mainly a shift of the front, which changes the residual by only about "
        "exp(-2√2/eps) times as much: 6e-9 at 0.15 and 3e-25 at 0.05. Where the front ends up then depends on the "
        "seed and on rounding, by orders of magnitude, so these rows agree with the paper's one run in kind only. "
        "Our defaults regularise the step, and the front stays in place.",
        "The analytic errors also have bumps away from the front. The steepest features are narrower than the gaps "
        "between nodes, so the equation can hold at every node and fail between them; patchelm warns of this.",
        "Down to eps = 0.25 the analytic errors are below 1e-9 but above the paper's. The solver stops once the "
        "gradient or the step is below 1e-12, and what it leaves varies with the seed.",
    ]
    return report
