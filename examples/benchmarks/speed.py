"""Time patchelm against NGSolve and scikit-fem, and print each figure with its target.

Every trial runs in its own process, with two threads. It needs `pip install -e '.[benchmarks]'` and a quiet machine.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
NAMES = {"patchelm": "patchelm, ELM", "nodal": "patchelm, nodal", "ngsolve": "NGSolve", "skfem": "scikit-fem"}
THREADS = {"PATCHELM_THREADS": "2", "NGS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}


def run(*arguments, loud: bool = True, **environment) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(
        command, text=True, stderr=None if loud else subprocess.DEVNULL, env=os.environ | THREADS | environment
    )


def row(label: str, figure: float, unit: str = "", target: float | None = None, note: str = "") -> None:
    """The ratio is of the figure to its target, so that 1 or less meets it."""
    verdict = f"{target:9.3g} {figure / target:6.2f} {'met' if figure <= target else 'MISSED':6}" if target else ""
    print(f"{label:58} {figure:9.3g} {unit:2} {verdict:23} {note}".rstrip(), flush=True)


class Benchmark:
    def __init__(self, only: list[str], out: Path, search: bool) -> None:
        self.only, self.out, self.search, self.results = only, out, search, {}

    def trial(self, trial: str, name: str, *arguments):
        if (key := " ".join(map(str, (trial, name, *arguments)))) not in self.results:
            blas = {"OPENBLAS_NUM_THREADS": "1"} if name == "ngsolve" else {}  # or its threads fight those of BLAS
            output = run(HERE / "trials.py", trial, name, *arguments, **blas)
            self.results[key] = json.loads(output.splitlines()[-1])
        return self.results[key]

    def each(self, trial: str, names: str, *arguments) -> dict:
        return {name: self.trial(trial, name, *arguments) for name in names.split() if name in self.only}

    def compare(self, label: str, runs: dict, target: float | None) -> None:
        for name, found in runs.items():
            note = f"error {found['error']:.1e}"
            if "setting" in found:
                note += ", {} around by {} across, degree {}".format(*found["setting"])
            if "first" in found:
                note += f", first {found['first']:.3g} s, {found['megabytes']:.0f} MB, {found['patches']} patches"
            row(f"{label}: {NAMES[name]}", found["seconds"], "s", note=note)
        if {"patchelm", "ngsolve"} <= runs.keys():
            row(f"{label}: ELM / NGSolve", runs["patchelm"]["seconds"] / runs["ngsolve"]["seconds"], "", target)

    def fastest(self) -> dict:
        return self.each("search" if self.search else "accuracy", " ".join(NAMES))

    def accuracy(self) -> None:
        self.compare("time to 2e-10", runs := self.fastest(), 1.0)
        for name in (name for name, found in runs.items() if found["error"] > 2e-10):
            row(f"error of {NAMES[name]}", runs[name]["error"], "", 2e-10, "so its time is void: use --search")

    def large(self) -> None:
        self.compare("64 by 256, degree 8", runs := self.each("large", "patchelm nodal ngsolve"), 0.8)
        if ours := runs.get("patchelm"):
            row("64 by 256: peak memory of the process", ours["megabytes"], "MB", 2000)
            row("64 by 256: error", ours["error"], "", 2e-12)

    def scaling(self) -> None:
        for name, small in self.each("scaling", "patchelm", 100).items():
            big = self.trial("scaling", name, 1000)
            for stage, figures in small["stages"].items():
                for key, before in figures.items():
                    after = big["stages"][stage][key]
                    note = f"{before:.3g} to {after:.3g} {key}, {small['patches']} to {big['patches']} patches"
                    growth = after / before * 10 * small["patches"] / big["patches"]
                    row(f"ten times the patches: {stage}, {key}", growth, "", 15, note)

    def new_data(self) -> None:
        for found in self.each("new_data", "patchelm", 256, 64, 8).values():
            note = f"{found['seconds']:.3g} s after {found['first']:.3g} s, error {found['error']:.1e}"
            row("64 by 256: new data / first solve", found["seconds"] / found["first"], "", 0.1, note)

    def points(self) -> None:
        for around, across, degree in ((16, 1, 16), (256, 64, 8)):
            label = f"1e6 points, {around * across} patches"
            self.compare(label, self.each("points", "patchelm ngsolve", around, across, degree), 1.0)

    def start(self) -> None:
        solve = ["solve", HERE.parents[1] / "geometries" / "wavy-annulus.toml", "-o", self.out / "wavy.vtu"]
        for label, arguments, target in (("patchelm --help", ["--help"], 0.3), ("the README's solve", solve, 2.0)):
            times = []
            for _ in range(3):
                began = time.perf_counter()
                run("-m", "patchelm", *arguments, loud=False, PYTHONDONTWRITEBYTECODE="")  # as if installed
                times.append(time.perf_counter() - began)
            self.results[label] = min(times)
            row(label, min(times), "s", target)

    def plate(self) -> None:
        self.compare("100 holes, degree 8", self.each("plate", "patchelm nodal ngsolve"), None)

    def l_shape(self) -> None:
        self.compare("L-shape at tol 1e-10", self.each("l_shape", "patchelm nodal"), None)

    def least_squares(self) -> None:
        self.compare("least squares, 9 nodes", self.each("least_squares", "patchelm nodal"), None)

    def plot(self) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4.4), layout="constrained")
        axes = figure.subplots()
        for (name, best), marker in zip(self.fastest().items(), "osD^", strict=False):
            runs = self.trial("curve", name, *best["setting"])
            label = "{}, {} by {} patches".format(NAMES[name], *best["setting"])
            axes.loglog(
                *zip(*((each["seconds"], each["error"]) for each in runs), strict=True), marker=marker, label=label
            )
        axes.axhline(2e-10, color="grey", linestyle=":")
        axes.set(xlabel="seconds to assemble and solve", ylabel="largest error", title="The wavy annulus, by degree")
        figure.legend(loc="outside lower center", ncols=2)
        figure.savefig(self.out / "speed.png", dpi=120)
        print(f"error against time: {self.out / 'speed.png'}")


MEASURES = ["accuracy", "large", "scaling", "new-data", "points", "start", "plate", "l-shape", "least-squares", "plot"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=f"all by default: {', '.join(MEASURES)}")
    parser.add_argument("--only", action="append", choices=list(NAMES), help="run this contender; may be repeated")
    parser.add_argument("--out", type=Path, default=Path("benchmark"), help="the folder for speed.json and speed.png")
    parser.add_argument("--search", action="store_true", help="find each contender's best layout and degree afresh")
    options = parser.parse_args()
    if unknown := set(options.measures) - set(MEASURES):
        parser.error(f"no measure is named {', '.join(sorted(unknown))}. Choose from {', '.join(MEASURES)}.")
    options.out.mkdir(parents=True, exist_ok=True)
    benchmark = Benchmark(options.only or list(NAMES), options.out, options.search)
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(f"{'measure':58} {'figure':>9}    {'target':>9} {'ratio':>6}")
    for measure in options.measures or MEASURES:
        getattr(benchmark, measure.replace("-", "_"))()
        (options.out / "speed.json").write_text(json.dumps(benchmark.results, indent=1))
