"""The `patchelm` command. Nothing heavy is imported until the arguments have been read."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence

from patchelm import __version__
from patchelm.errors import PatchelmError, PatchelmWarning

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options = _parser().parse_args(arguments)

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        print(f"{options.file}: warning: {message}", file=sys.stderr)

    try:
        from patchelm.cli import commands

        with warnings.catch_warnings():
            warnings.simplefilter("default", PatchelmWarning)
            warnings.showwarning = show_warning
            return {"mesh": commands.mesh, "solve": commands.solve}[options.command](options)
    except PatchelmError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print(f"{options.file}: there is not enough memory. Use fewer patches or nodes.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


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
        command.add_argument("file", metavar="FILE", help="a problem file (.toml)")
        command.add_argument(
            "-o",
            "--output",
            action="append",
            default=[],
            metavar="OUT",
            help="write the result to a .vtu, .vtk, .xdmf or .msh file; may be repeated",
        )
        command.add_argument("--plot", metavar="PICTURE", help="draw the result in a .png, .jpg, .pdf or .svg file")
        command.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")
        command.add_argument(
            "--set",
            action="extend",
            nargs="+",
            default=[],
            metavar="TABLE.KEY=VALUE",
            help="replace entries of the problem file, as in solve.nodes=17",
        )
    return parser
