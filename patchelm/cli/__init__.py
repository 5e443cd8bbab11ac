"""The `patchelm` command. Nothing heavy is imported until the arguments have been read."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import re
import sys
import warnings
from collections.abc import Sequence

from patchelm import __version__
from patchelm.cli import launch
from patchelm.errors import PatchelmError, PatchelmWarning

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    with launch.one_voice():
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    options = _parser().parse_args(arguments)
    if arguments is None:  # the process is ours, and searching SymPy's and SciPy's objects for garbage finds none
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the letters of a layer's name
        sys.stdout.reconfigure(errors="backslashreplace")

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        print(f"{options.file}: warning: {_with_flags(message)}", file=sys.stderr)

    try:
        from patchelm import ranks

        with ranks.joined(launch.world()), warnings.catch_warnings():
            from patchelm.cli import commands

            warnings.simplefilter("default", PatchelmWarning)
            warnings.showwarning = show_warning
            return {"mesh": commands.mesh, "solve": commands.solve}[options.command](options)
    except PatchelmError as error:
        print(_with_flags(error), file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print(f"{options.file}: there is not enough memory. Use fewer patches or nodes.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _with_flags(message: object) -> str:
    """A message with Python's keywords spelt as the flags that do the same: join=0.11 becomes --join 0.11."""
    return re.sub(r"(?<![^\s(])(join|layers|fit|size)=(\w?)", lambda m: f"--{m[1]} {m[2]}".strip(), str(message))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="patchelm",
        description="Lay curved patches on a domain, and solve differential equations on them.",
        epilog="Exit status: 0 done; 2 bad input; 3 not converged (the best result is still written).",
    )
    parser.add_argument("--version", action="version", version=f"patchelm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in (("mesh", "build and check the patch layout"), ("solve", "solve the problem in a file")):
        command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        others = (
            ", an outline (.dxf, .svg, .csv, .dat, .geojson, .wkt) or a mesh (.msh, .inp)" if name == "mesh" else ""
        )
        command.add_argument("file", metavar="FILE", help=f"a problem file (.toml){others}")
        command.add_argument(
            "-o",
            "--output",
            action="append",
            default=[],
            metavar="OUT",
            help="write the result to a .vtu, .pvtu, .vtk, .xdmf or .msh file, or a .pvd series; may be repeated",
        )
        command.add_argument("--plot", metavar="PICTURE", help="draw the result in a .png, .jpg, .pdf or .svg file")
        if name == "solve":
            command.add_argument("--field", help="what --plot draws: the name of a field or parameter, or a formula")
            command.add_argument("--history", metavar="PICTURE", help="draw the estimated error against the unknowns")
        command.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")
        command.add_argument("--size", help="the longest that a patch side may be: a number, or a formula in x and y")
        command.add_argument("--join", type=float, metavar="GAP", help="close gaps in the outline up to this width")
        command.add_argument(
            "--layers",
            action="append",
            metavar="NAME,...",
            help="read only these layers of a .dxf or .svg drawing; may be repeated",
        )
        command.add_argument("--fit", type=float, metavar="DISTANCE", help="fit splines this near to a file's points")
        command.add_argument(
            "--set",
            action="extend",
            nargs="+",
            default=[],
            metavar="TABLE.KEY=VALUE",
            help="replace entries of the problem file, as in solve.nodes=17",
        )
    return parser
