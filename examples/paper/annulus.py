"""Poisson's equation on the wavy annulus, and the effect of QR."""

from __future__ import annotations

from typing import Any

import numpy as np
from common import SEEDS, Report, Row, at_tolerance, median

import patchelm as pe

DIRECT = {7: 6.63e-3, 13: 1.051e-5, 17: 1.45e-7}
WIDTHS = {120: (3.933e-4, 271.1), 140: (7.411e-5, 287.4), 155: (1.425e-5, 288.1), 165: (1.082e-5, 294.0)}


def problem(around: int = 8, across: int = 1) -> pe.Problem:
    hole, rim = pe.Polar("0.33*(1 + 0.08*cos(3*theta - 0.2))"), pe.Polar("1 + 0.18*cos(5*theta + 0.15)")
    exact = "sin(pi*x)*cos(pi*y/2) + 0.1*exp(x + y/2)"
    return pe.Problem(pe.ring(hole, rim, around, across), "-lap(u) = -lap(exact)", {"all": "u = exact"}, exact=exact)


def run(quick: bool) -> Report:
    report, annulus, seeds = Report("The wavy annulus"), problem(), SEEDS[: 1 if quick else 3]

    def solve(**options: Any) -> pe.Solution:
        return pe.solve(annulus, coupling="least-squares", **options)

    def features(count: int, nodes: int = 13, **options: Any) -> list[pe.Solution]:
        return [solve(nodes=nodes, features=count, feature_range=2, seed=s, diagnostics=True, **options) for s in seeds]

    direct = {n: solve(nodes=n, method="nodal", diagnostics=n == 13) for n in ((7, 13) if quick else range(7, 18, 2))}
    for n, tol in zip(DIRECT, (1e-3, 1e-5, 1e-10), strict=True):
        if u := direct.get(n):
            defaults = at_tolerance(pe.solve(annulus, tol=tol))
            report.rows.append(
                Row(f"direct, {n} nodes, {u.unknowns} unknowns: error", DIRECT[n], u.nodal_error, defaults)
            )
    report.rows.append(Row("direct, 13 nodes: condition", 698.3, direct[13].condition))
    widths = {count: features(count) for count in ([165] if quick else WIDTHS)}
    for count, runs in widths.items():
        label, (error, condition) = f"{count} features, {runs[0].unknowns} unknowns", WIDTHS[count]
        report.rows.append(Row(f"{label}: error", error, median(u.nodal_error for u in runs)))
        report.rows.append(Row(f"{label}: condition", condition, median(u.condition for u in runs)))
    for qr, word, condition in ((False, "without", 1.66e9), (True, "with", 192)):
        runs, label = features(110, 11, qr=qr), f"11 nodes, 110 features, {word} QR"
        report.rows.append(Row(f"{label}: condition", condition, median(u.condition for u in runs)))
        report.rows.append(Row(f"{label}: error", None, median(u.nodal_error for u in runs)))
    draw(report, direct, widths)
    report.notes += [
        "Errors are at the nodes, which gives the paper's direct values to every digit. Those of our defaults are on "
        "a finer even grid.",
        "Without QR the condition number is that of the particular draw, 4e9 to 1e10 over our seeds. As in the paper, "
        "QR takes it to 190 and leaves the error as it was.",
    ]
    return report


def draw(report: Report, direct: dict[int, pe.Solution], widths: dict[int, list[pe.Solution]]) -> None:
    grids, contours, by_nodes, by_width = report.figure("annulus", 2, 2)
    best = min((u for runs in widths.values() for u in runs), key=lambda u: u.nodal_error)
    nodes, even = -np.cos(np.linspace(0, np.pi, 13)), np.linspace(-1, 1, 41)
    for k, patch in enumerate(best.sample("[x, y]", [nodes] * 2).reshape(-1, 13, 13, 2)):
        for x, y in (patch.T, patch.transpose(2, 0, 1)):
            grids.plot(x, y, color=f"C{k}", linewidth=0.5)
    for x, y, error in best.sample("[x, y, u - exact]", [even] * 2).swapaxes(1, 2).reshape(-1, 3, 41, 41):
        filled = contours.contourf(x, y, np.log10(np.abs(error) + 1e-16), np.arange(-9, -4.4, 0.5), extend="both")
    contours.figure.colorbar(filled, ax=contours)
    grids.set(aspect="equal", title="patches and their grids")
    contours.set(aspect="equal", title="log10 of the best ELM run's error")
    by_nodes.semilogy(list(direct), [u.nodal_error for u in direct.values()], "o-", label="ours")
    by_nodes.semilogy(list(DIRECT), list(DIRECT.values()), "kx", ms=10, label="paper")
    by_nodes.set(xlabel="nodes", ylabel="max error", title="direct collocation")
    low, middle, high = np.percentile([[u.nodal_error for u in runs] for runs in widths.values()], [0, 50, 100], axis=1)
    by_width.errorbar(list(widths), middle, [middle - low, high - middle], fmt="o-", capsize=3, label="ours")
    by_width.semilogy(list(WIDTHS), [error for error, _ in WIDTHS.values()], "kx", ms=10, label="paper")
    by_width.set(xlabel="features a patch", ylabel="max error", title="ELM, 13 nodes")
    by_nodes.legend()
    by_width.legend()
