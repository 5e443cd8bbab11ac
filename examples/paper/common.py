"""What the experiments share. Each is a module with `run(quick: bool) -> Report`, and is listed in run.py."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import patchelm as pe

FACTOR = 3  # a value agrees with the paper's if it is at most this many times as large
SEEDS = (0, 1, 2)
DERIVATIVES = ("spectral", "analytic")


@dataclass(frozen=True)
class Row:
    """One number, where smaller is better."""

    label: str
    paper: float | None  # None where the paper gives no number
    ours: float  # with the paper's settings; the median over the seeds
    defaults: str = ""  # the same problem with nothing but a tolerance; see `at_tolerance`
    judged: bool = True  # False for what depends on the machine or on a scaling, such as seconds and cost

    @property
    def agrees(self) -> bool:
        return self.paper is None or not self.judged or self.ours <= FACTOR * self.paper


@dataclass
class Report:
    """`notes` state what we chose where the paper is silent, and explain each row that does not agree."""

    title: str
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)  # by file name, without its ending

    def figure(self, name: str, columns: int = 1, rows: int = 1) -> Any:
        """The axes of a new figure: one, or a flat array of them."""
        self.figures[name] = Figure(figsize=(4.8 * columns, 3.7 * rows), layout="constrained")
        axes = self.figures[name].subplots(rows, columns, squeeze=False).ravel()
        return axes if len(axes) > 1 else axes[0]


def median(values: Iterable[Any]) -> float:
    return float(np.median(list(values)))


def at_tolerance(solution: pe.Solution, error: float | None = None) -> str:
    """The entry for `Row.defaults`. The error is the solution's `max_error` unless it is given."""
    error = solution.max_error if error is None else error
    return f"{error:.1e} with {solution.unknowns} unknowns (tol {solution.tol:.0e})"
