"""The controlled comparison on the square: five methods, five seeds, and condition numbers."""

from __future__ import annotations

from common import Report, Row, at_tolerance, median
from manufactured import FACTORS, NODAL, error, problem

import patchelm as pe

FEATURES = {"features": 300, "feature_range": 1, "boundary_factor": FACTORS[2]}
RAW = {"features": 300, "feature_range": 4, "qr": False, "derivatives": "analytic"}
METHODS = {  # the options; and the paper's median, least and greatest error, and condition number
    "Direct CGL": (NODAL, (3.09e-10, 3.09e-10, 3.09e-10, 9.66e4)),
    "Spectral-ELM": (FEATURES | {"feature_family": "gaussian"}, (4.03e-8, 1.77e-8, 8.83e-8, 44.4)),
    "Analytic ELM": (
        FEATURES | {"feature_family": "gaussian", "derivatives": "analytic"},
        (8.66e-8, 2.45e-8, 14.9e-8, 46.0),
    ),
    "Global RFM": (RAW, (5.75e-5, 2.24e-5, 13.4e-5, 6.74e9)),
    "TransNet": (FEATURES | {"feature_family": "transnet"}, (1.97e-7, 1.80e-7, 4.52e-7, 31.4)),
}


def run(quick: bool) -> Report:
    report, square = Report("The controlled square"), problem(2)
    axes, ours = report.figure("square"), pe.solve(square, tol=1e-10)
    for k, (name, (options, (middle, least, most, condition))) in enumerate(METHODS.items()):
        seeds = range(1 if quick or options is NODAL else 5)
        runs = [pe.solve(square, nodes=25, diagnostics=True, seed=seed, **options) for seed in seeds]
        errors = [error(u) for u in runs]
        defaults = "" if k else at_tolerance(ours, error(ours))
        report.rows.append(Row(f"{name}, {runs[0].unknowns} unknowns: error", middle, median(errors), defaults))
        if len(runs) > 1:
            report.rows.append(Row(f"{name}: least error", least, min(errors), judged=False))
            report.rows.append(Row(f"{name}: greatest error", most, max(errors), judged=False))
        report.rows.append(Row(f"{name}: condition", condition, median(u.condition for u in runs)))
        for shift, colour, label, (a, b, c) in (
            (-0.12, "grey", "paper", (middle, least, most)),
            (0.12, "C0", "ours", (median(errors), min(errors), max(errors))),
        ):
            axes.errorbar(
                k + shift, a, [[a - b], [c - a]], fmt="o", color=colour, capsize=3, label=None if k else label
            )
    axes.set_xticks(range(len(METHODS)), METHODS, fontsize=8)
    axes.set(yscale="log", ylabel="max error", title="median and range of the seeds")
    axes.legend()
    report.notes += [
        "We chose: a standard deviation of 1 for the Gaussian features; for TransNet, offsets uniform in [0, √2], the "
        "boundary factor and QR; 25 by 25 nodes for every method; and for RFM, analytic derivatives and the range 4, "
        "which of 1, 2, 3 and 4 gives the error nearest the paper's (2 is about 60 times more accurate).",
        "The RFM condition number measures how dependent the raw features are, so it follows the range, which the "
        "paper does not give: it is about 1e17, 1e15, 2e13 and 1e12 for those four. The other condition numbers are "
        "below the paper's; ours are taken after scaling the rows as well as the columns.",
    ]
    return report
