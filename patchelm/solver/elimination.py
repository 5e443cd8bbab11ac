"""Direct solution of a system that is a sum of dense local matrices.

Each patch's matrix acts on its copies of shared unknowns and then on its own inner ones. A sparse matrix `spread` gives
all copies, block after block, from the shared unknowns. A vector holds the shared unknowns and then the inner ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from patchelm.arrays import Array

Solve = Callable[[Array], Array]


class Local(NamedTuple):
    """The matrices (patches, size, size) of one block, and how many of their first rows belong to copies."""

    matrices: Array
    shared: int


def factor(blocks: Iterable[Local], spread: Any, centres: Array) -> Solve:
    """Eliminate each patch's inner unknowns, then factor the interface system. Raises LinAlgError if singular."""
    complements, kept = [], []
    for matrices, shared in blocks:
        inverse = np.linalg.inv(matrices[:, shared:, shared:])
        inward, outward = inverse @ matrices[:, shared:, :shared], matrices[:, :shared, shared:].copy()
        complements.append(matrices[:, :shared, :shared] - outward @ inward)
        kept.append((inverse, inward, outward))
    interface, adjoint, size = factor_interface(complements, spread, centres), spread.conj().T, spread.shape[1]
    inner_ends = np.cumsum([inverse[:, 0].size for inverse, _, _ in kept])[:-1]
    copy_ends = np.cumsum([outward[..., 0].size for _, _, outward in kept])[:-1]

    def solve(right: Array) -> Array:
        inner = [_times(k[0], part) for k, part in zip(kept, np.split(right[size:], inner_ends), strict=True)]
        shared = interface(
            right[:size] - adjoint @ np.concatenate([_times(k[2], v) for k, v in zip(kept, inner, strict=True)])
        )
        copies = np.split(spread @ shared, copy_ends)
        return np.concatenate([shared, *(v - _times(k[1], c) for k, v, c in zip(kept, inner, copies, strict=True))])

    return solve


def _times(matrices: Array, vector: Array) -> Array:
    if np.iscomplexobj(vector) and not np.iscomplexobj(matrices):
        return _times(matrices, vector.real) + 1j * _times(matrices, vector.imag)
    return (matrices @ vector.reshape(len(matrices), -1, 1)).ravel()


def factor_interface(blocks: Sequence[Array], spread: Any, centres: Array, pivoting: bool = False) -> Solve:
    """Invert spread^H diag(blocks) spread. `centres` (patches, d) place the patches, block after block."""
    return _sparse_lu(spread.conj().T @ (_diagonal(blocks) @ spread), pivoting)


def factor_whole(blocks: Iterable[Local], spread: Any) -> Solve:
    """As `factor`, but with pivots chosen from the whole matrix: safe where a patch or a group of them is resonant."""
    return _sparse_lu(assemble_whole(blocks, spread), True)


def assemble_whole(blocks: Iterable[Local], spread: Any) -> Any:
    """The sparse matrix of shared and inner unknowns."""
    given = list(blocks)
    is_copy = np.concatenate([np.tile(np.arange(m.shape[1]) < shared, len(m)) for m, shared in given])
    stacked = scipy.sparse.block_diag([spread, scipy.sparse.eye_array((~is_copy).sum())], format="csr")
    local = stacked[np.where(is_copy, np.cumsum(is_copy), is_copy.sum() + np.cumsum(~is_copy)) - 1]
    return local.conj().T @ (_diagonal([matrices for matrices, _ in given]) @ local)


def _diagonal(blocks: Sequence[Array]) -> Any:
    parts = [scipy.sparse.bsr_array((m, np.arange(len(m)), np.arange(len(m) + 1))).tocsr() for m in blocks if m.size]
    return scipy.sparse.block_diag(parts, format="csr") if parts else scipy.sparse.csr_array((0, 0))


def _sparse_lu(matrix: Any, pivoting: bool) -> Solve:
    if not matrix.shape[0]:
        return lambda right: right
    options = (
        {}
        if pivoting
        else {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
    )
    try:
        lu = scipy.sparse.linalg.splu(matrix.tocsc(), **options)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    if np.iscomplexobj(matrix):
        return lambda right: lu.solve(right.astype(complex))
    return lambda right: (
        lu.solve(right.real.copy()) + 1j * lu.solve(right.imag.copy()) if np.iscomplexobj(right) else lu.solve(right)
    )


def condition(matrix: Any) -> float:
    """The 2-norm condition number of a square sparse matrix, scaled on both sides to a unit diagonal."""
    diagonal = np.abs(matrix.diagonal())
    scale = scipy.sparse.diags_array(np.where(diagonal > 0, diagonal, 1) ** -0.5)
    scaled = (scale @ matrix @ scale).tocsc()
    if scaled.shape[0] <= 600:
        return float(np.linalg.cond(scaled.toarray()))
    try:
        lu = scipy.sparse.linalg.splu(scaled)
    except RuntimeError:
        return np.inf
    inverse = scipy.sparse.linalg.LinearOperator(scaled.shape, lu.solve, lambda v: lu.solve(v, "H"), dtype=scaled.dtype)
    start = np.random.default_rng(0).normal(size=scaled.shape[0])
    norms = [
        scipy.sparse.linalg.svds(m, 1, v0=start, tol=1e-3, return_singular_vectors=False) for m in (scaled, inverse)
    ]
    return float(np.prod(norms))
