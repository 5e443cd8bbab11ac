"""The options of `solve`, checked."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from patchelm.errors import ProblemError, suggest

MAX_NODES = {1: 1025, 2: 257, 3: 33}  # along one side, by dimension
MAX_FEATURES = 20_000
DEFAULT_TOLERANCE = 1e-6
CHOICES = {"nonlinear": ("newton", "trust-region"), "method": ("elm", "nodal"), "coupling": ("conforming", "least-squares")}


@dataclass(frozen=True, kw_only=True)
class Options:
    """See the table [solve] in the manual."""

    tol: float | None = None
    nodes: Any = None  # a number, or one for each axis
    method: str = "elm"
    coupling: str = "conforming"
    features: int | None = None
    feature_range: float | None = None
    seed: int = 0
    nonlinear: str = "newton"
    continuation: Mapping[str, Any] = field(default_factory=dict)
    max_unknowns: int | None = None
    progress: bool | None = None  # None: once a solve has taken a few seconds
    diagnostics: bool = False
    report: Mapping[str, str] = field(default_factory=dict)

    @property
    def tolerance(self) -> float:
        return self.tol or DEFAULT_TOLERANCE

    @classmethod
    def merged(cls, defaults: Mapping[str, Any], given: Mapping[str, Any], dim: int) -> Options:
        """A problem's own options under the caller's. The caller's `tol` or `nodes` displaces the other."""
        displaced = ("nodes", "features") * (given.get("tol") is not None) + ("tol",) * (given.get("nodes") is not None)
        return cls.checked({name: value for name, value in defaults.items() if name not in displaced} | {**given}, dim)

    @classmethod
    def checked(cls, given: Mapping[str, Any], dim: int) -> Options:
        """Options from keywords. One that is None takes its default."""
        known = [each.name for each in fields(cls)]
        for name in given:
            if name not in known:
                raise ProblemError(f"'{name}' is no option of solve. {suggest(name, known)}")
        options = cls(**{name: value for name, value in given.items() if value is not None})
        options._check(dim)
        return options

    def _check(self, dim: int) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise ProblemError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        per_axis = isinstance(self.nodes, list | tuple) and len(self.nodes) == dim
        for count in self.nodes if per_axis else [self.nodes]:
            whole("nodes", count, 3, MAX_NODES[dim])
        whole("features", self.features, 1, MAX_FEATURES)
        whole("seed", self.seed, 0, 2**63 - 1)
        positive("feature_range", self.feature_range)
        whole("max_unknowns", self.max_unknowns, 1, 10**12)
        if self.tol is not None and not (is_real(self.tol) and 0 < self.tol < 1):
            raise ProblemError(f"tol must be a number between 0 and 1, such as 1e-8, not {self.tol!r}.")
        if self.tol and self.nodes:
            raise ProblemError("Give tol or nodes, not both: a tolerance chooses the nodes itself.")
        if self.features and not self.nodes:
            raise ProblemError("features needs nodes as well: a tolerance chooses both itself.")
        for name in ("diagnostics", "progress"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise ProblemError(f"{name} must be true or false, not {value!r}.")
        steps = list(self.continuation.values()) if isinstance(self.continuation, Mapping) else [None]
        if len(steps) > 1 or not all(np.ndim(np.array(each, object)) == 1 and len(each) and all(map(is_real, each)) for each in steps):
            raise ProblemError("continuation must give one parameter a list of numbers, as in {eps = [1, 0.5, 0.1]}.")
        if not isinstance(self.report, Mapping) or not all(isinstance(text, str) for text in self.report.values()):
            raise ProblemError('report must map names to formulas, as in {"mean": "integral(u)/integral(1)"}.')


def whole(name: str, value: Any, least: int, most: int) -> None:
    """Refuse anything but None or a whole number in the range."""
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most
    ):
        raise ProblemError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def positive(name: str, value: Any) -> None:
    """Refuse anything but None or a positive number."""
    if value is not None and not (is_real(value) and value > 0):
        raise ProblemError(f"{name} must be a positive number, not {value!r}.")
