"""ELM against the nodal method on the same layouts: the unknowns and the CPU time that reach a given error.

python examples/paper/elm_or_nodal.py [--quick]
"""

from __future__ import annotations

import argparse
import itertools
import time
from collections.abc import Iterator, Sequence

import annulus
import manufactured

import patchelm as pe

NEW_SEEDS = itertools.count(1)


def cases(quick: bool) -> Iterator[tuple[str, pe.Problem, Sequence[float]]]:
    interval = pe.box([[-1, 1]], divisions=8)
    line = pe.Problem(interval, "-lap(u) = -lap(exact)", {"all": "u = exact"}, exact="exp(sin(6*x))")
    yield "interval, 8 patches", line, (1e-4, 1e-10)
    yield "square, 1 patch", manufactured.problem(2), (1e-4,) if quick else (1e-4, 1e-10)
    if not quick:
        yield "wavy annulus, 16 patches", annulus.problem(16), (1e-4, 1e-7, 1e-10)
        yield "wavy annulus, 512 patches", annulus.problem(64, 8), (1e-4, 1e-7, 1e-10)
        yield "cube, 1 patch", manufactured.problem(3), (1e-3,)
        yield "cube, 27 patches", manufactured.problem(3, 3), (1e-3, 1e-5)


def reach(problem: pe.Problem, method: str, errors: Sequence[float]) -> Iterator[tuple[int, int, float, float]]:
    """For each error in turn, the fewest nodes that reach it, the unknowns, and two least times of three solves.

    The first time includes building the features, which a new seed forces. The second finds them built.
    """

    def seconds(nodes: int, seed: int) -> float:
        started = time.process_time()
        pe.solve(problem, method=method, nodes=nodes, seed=seed)
        return time.process_time() - started

    nodes = 3
    for error in errors:
        while (u := pe.solve(problem, method=method, nodes=nodes)).max_error > error:
            nodes += 1
        seeds = [next(NEW_SEEDS) for _ in range(3)]
        first, again = (min(seconds(nodes, seed) for seed in seeds) for _ in range(2))
        yield nodes, u.unknowns, first, again


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="the two smallest layouts alone")
    print("| Layout | Error | Nodes, ELM / nodal | Unknowns, ELM / nodal | ELM ms, first | ELM ms, again | Nodal ms |")
    print("| --- " * 7 + "|")
    for name, problem, errors in cases(parser.parse_args().quick):
        found = (reach(problem, method, errors) for method in ("elm", "nodal"))
        for error, elm, nodal in zip(errors, *found, strict=True):
            times = " | ".join(f"{1000 * each:.0f}" for each in (*elm[2:], min(nodal[2:])))
            print(f"| {name} | {error:.0e} | {elm[0]} / {nodal[0]} | {elm[1]} / {nodal[1]} | {times} |", flush=True)


if __name__ == "__main__":
    main()
