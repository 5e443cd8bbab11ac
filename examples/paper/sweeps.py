"""Sweeps over the range, the nodes and the features, with both kinds of derivative."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from common import DERIVATIVES, Report, Row

import patchelm as pe

PAPER_SOLVER = {"grid": "legendre", "qr": False, "nonlinear": "trust-region"}
LABELS = {"nodes": "nodes", "features": "features", "feature_range": "range"}


class Sweeps:
    def __init__(self, report: Report, problem: pe.Problem, seeds: Sequence[int], **base: Any) -> None:
        self.report, self.problem, self.seeds, self.base = report, problem, seeds, base
        self._medians = cache(self._solve)

    def errors(self, **options: Any) -> np.ndarray:
        """The medians of the maximum error and of the L2 error."""
        return self._medians(tuple(sorted((self.base | options).items())))

    def _solve(self, options: tuple[tuple[str, Any], ...]) -> np.ndarray:
        runs = [pe.solve(self.problem, seed=seed, **PAPER_SOLVER, **dict(options)) for seed in self.seeds]
        return np.median([(u.max_error, u.measure("integral((u - exact)^2)") ** 0.5) for u in runs], axis=0)

    def table(self, paper: Mapping[float, tuple[float, float]], defaults: str) -> None:
        """`paper` holds the spectral and the analytic error for each range."""
        for k, variant in enumerate(DERIVATIVES):
            for scale, values in paper.items():
                error = self.errors(feature_range=scale, derivatives=variant)[0]
                self.report.rows.append(Row(f"{variant}, range {scale:g}: error", values[k], error, defaults))
                defaults = ""

    def figure(self, name: str, *sweeps: tuple[str, Sequence[int], dict[str, Any]]) -> None:
        """Each sweep is an option, its values, and the options that differ from the base."""
        panels = self.report.figure(name, len(sweeps), 2).reshape(2, -1)
        for column, (option, values, fixed) in zip(panels.T, sweeps, strict=True):
            title = ", ".join(f"{LABELS[k]} {v}" for k, v in (self.base | fixed).items() if k != option)
            for variant, style in zip(DERIVATIVES, ("o-", "s--"), strict=True):
                found = np.array([self.errors(derivatives=variant, **fixed, **{option: value}) for value in values])
                for axes, errors, norm in zip(column, found.T, ("max", "L2"), strict=True):
                    axes.semilogy(values, errors, style, label=variant)
                    axes.set(xlabel=LABELS[option], ylabel=f"{norm} error", title=title)
                    axes.locator_params("x", integer=True)
                    axes.legend()
