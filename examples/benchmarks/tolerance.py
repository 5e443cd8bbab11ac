"""Ask for a tolerance on problems with known solutions, and compare the claim with the true error.

Usage: python examples/benchmarks/tolerance.py [NAME_OR_KIND ...] [--method elm|nodal] [--tol TOL ...]

The exit status is 1 if a run claims convergence with a true error above its tolerance.
"""

import argparse
import sys
import time

import numpy as np
from known_solutions import CASES, Known

import patchelm as pe

EXCLUDED = 1e-3  # the tolerance does not hold within this many diameters of a singular point


def patch_points(mesh: pe.Mesh, random: np.random.Generator) -> np.ndarray:
    """Random points in every patch, and on and just inside every side of the boundary."""
    patch = np.repeat(np.arange(len(mesh)), max(12, 4000 // len(mesh)))
    inside = mesh.maps.points_at(patch, random.uniform(-1, 1, (len(patch), mesh.dim)))
    patch, side = np.divmod(np.repeat(mesh.exterior, max(16, 2000 // len(mesh.exterior))), 2 * mesh.dim)
    reference, rows = random.uniform(-1, 1, (len(patch), mesh.dim)), np.arange(len(patch))
    depth = rows % 2 * 10 ** random.uniform(-5, 0, len(patch))
    reference[rows, side // 2] = (2 * (side % 2) - 1) * (1 - depth)
    return np.vstack([inside, mesh.maps.points_at(patch, reference)])


def true_error(known: Known, u: pe.Solution) -> float:
    """max |u - true| / max |true|, from values at physical points alone."""
    random, first = np.random.default_rng(0), known.problem.mesh
    radius, angles = EXCLUDED * first.diameter, np.radians(np.arange(360))
    circle = np.column_stack([np.cos(angles), np.sin(angles)])[:, : first.dim]
    near = [centre + factor * radius * circle for centre in known.singular for factor in (1.001, 1.5, 3)]
    near += [centre + factor * radius * circle[::5] for centre in known.peaks for factor in np.geomspace(0.01, 30, 30)]
    points = [each[first.locate(each, outside="nan").patch >= 0] for each in near]
    points = np.vstack([*points, patch_points(first, random), patch_points(u.mesh, random)])
    for centre in known.singular:
        points = points[np.linalg.norm(points - centre, axis=1) > radius]
    true = known.values(points)
    return float(np.abs(u(*points.T) - true).max() / np.abs(true).max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="run only these kinds, or the problems with this in their name")
    parser.add_argument("--method", choices=["elm", "nodal"], default="elm")
    parser.add_argument("--tol", type=float, nargs="+", default=[1e-4, 1e-7, 1e-10])
    options = parser.parse_args()
    wanted = options.names or [""]
    chosen = [name for name, (kind, _) in CASES.items() if any(word in name or word == kind for word in wanted)]
    if not chosen:
        parser.error(f"no problem matches. The names are {', '.join(CASES)}.")

    false_claims, unconverged, ratios = 0, 0, []
    print(f"{'problem':22} {'kind':11}   tol  converged  estimate  true error     ratio  unknowns  seconds")
    for name in chosen:
        kind, build = CASES[name]
        known = build()
        for tol in options.tol:
            label, start = f"{name:22} {kind:11} {tol:5.0e}", time.perf_counter()
            try:
                u = pe.solve(known.problem, tol=tol, method=options.method)
            except pe.PatchelmError as refusal:
                unconverged += 1
                print(f"{label}  refused: {refusal}", flush=True)
                continue
            seconds, error = time.perf_counter() - start, true_error(known, u)
            false_claim = bool(u.converged) and not error <= tol
            false_claims, unconverged = false_claims + false_claim, unconverged + (not u.converged)
            ratios.append(u.error_estimate / max(error, np.finfo(float).eps))
            figures = f"{u.error_estimate:8.1e}  {error:10.1e}  {ratios[-1]:8.3g}  {u.unknowns:8}  {seconds:7.2f}"
            note = "FALSE CLAIM" if false_claim else u.message
            print(f"{label}  {'yes' if u.converged else 'NO':>9}  {figures}  {note}".rstrip(), flush=True)

    print(f"\n{len(chosen) * len(options.tol)} runs of {len(chosen)} problems")
    print(f"claim convergence with a true error above tol: {false_claims}")
    print(f"not converged: {unconverged}")
    print(f"median of estimate over true error: {np.median(ratios):.3g}")
    return int(false_claims > 0)


if __name__ == "__main__":
    sys.exit(main())
