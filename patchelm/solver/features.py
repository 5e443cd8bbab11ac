"""Fixed random features on the reference patch, and an orthonormal basis of their span."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from patchelm.arrays import Array

OVERSAMPLING = 4  # features drawn for each one kept
RANK_CUTOFF = 2e-15  # a pivot below this share of the first is rounding noise


def draw(points: Array, count: int, scale: float, seed: int | tuple[int, ...]) -> Array:
    """tanh(w.point + b) at points (n, d), with w and b uniform in [-scale, scale]: shape (n, count)."""
    parameters = np.random.default_rng(seed).uniform(-scale, scale, (count, points.shape[1] + 1))
    return np.tanh(points @ parameters[:, :-1].T + parameters[:, -1])


@dataclass(frozen=True)
class Span:
    """Orthonormal columns that span the kept features."""

    columns: Array
    rank: int  # how many of them stand above rounding noise
    scale: float


def select(points: Array, factor: Array, count: int, scale: float | None, seed: int) -> Span:
    """Draw more features than `count`, multiply them by `factor`, and keep the best by column-pivoted QR.

    With no `scale`, take about the smallest that still has rank `count`: the flatter the features, the nearer their
    span is to the polynomials of low total degree, and the smaller its error on smooth functions.
    """
    dim = points.shape[1]
    degree = next(k for k in range(count) if math.comb(k + dim, dim) >= count)
    trial = scale or 1.9 * (30 * RANK_CUTOFF) ** (1 / (degree + 1))  # fitted to the decay of the pivots
    while True:
        features = factor[:, None] * draw(points, OVERSAMPLING * count, trial, seed)
        columns, triangle, _ = scipy.linalg.qr(features, mode="economic", pivoting=True, check_finite=False)
        pivots = np.abs(triangle.diagonal()[:count]) / abs(triangle[0, 0])
        if scale or pivots[-1] > RANK_CUTOFF or trial > 4:
            return Span(columns[:, :count], int((pivots > RANK_CUTOFF).sum()), trial)
        trial *= np.clip((4 * RANK_CUTOFF / max(pivots[-1], 1e-17)) ** (1 / (degree + 1)), 1.15, 4)
