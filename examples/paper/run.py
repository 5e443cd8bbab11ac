"""Reproduce the tables and figures of Wang and Dong, with the paper's value beside ours.

python examples/paper/run.py [NAME ...] [--quick] [--out DIR]
"""

from __future__ import annotations

import argparse
import time
import warnings
from importlib import import_module
from pathlib import Path

from common import FACTOR, Report

import patchelm as pe

EXPERIMENTS = ("square", "cube", "interval", "nonlinear", "annulus", "burgers", "allen_cahn", "kdv")
EXPECTED = "The grid does not resolve|The least-squares minimum|The Jacobian is singular"  # the sweeps go there


def experiment(name: str, quick: bool) -> Report:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", EXPECTED, pe.PatchelmWarning)
        return import_module(name).run(quick)


def number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.0f}" if value == round(value) and value < 1e4 else f"{value:.2e}"


def markdown(report: Report) -> str:
    lines = [f"### {report.title}", "", "| | Paper | Ours, its settings | Our defaults |", "| --- | --- | --- | --- |"]
    for row in report.rows:
        ours = number(row.ours) if row.agrees else f"**{number(row.ours)}**"
        lines.append(f"| {row.label} | {number(row.paper)} | {ours} | {row.defaults} |")
    return "\n".join([*lines, "", *(f"- {note}" for note in report.notes), ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="fewer seeds and shorter sweeps")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the figures and tables.md there")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in EXPERIMENTS]:
        parser.error(f"there is no experiment '{unknown[0]}'. Choose from: {', '.join(EXPERIMENTS)}.")
    if arguments.out:
        try:
            arguments.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {arguments.out}: {error.strerror}.")
    tables, rows = [], []
    for name in arguments.names or EXPERIMENTS:
        report = experiment(name, arguments.quick)
        rows += [row for row in report.rows if row.judged and row.paper is not None]
        tables.append(markdown(report))
        print(tables[-1], flush=True)
        if arguments.out:
            (arguments.out / "tables.md").write_text("\n".join(tables), encoding="utf-8")
            for title, figure in report.figures.items():
                figure.savefig(arguments.out / f"{title}.png", dpi=110)
    print(
        f"{sum(row.agrees for row in rows)} of {len(rows)} values are at most {FACTOR} times the paper's; any others "
        f"are in bold. CPU time: {time.process_time():.0f} s."
    )


if __name__ == "__main__":
    main()
