"""Files that hold an outline. Each format's module has `curves(path, *, options)`; the Domain is built here."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from patchelm.errors import FileError
from patchelm.geometry.curves import Curve
from patchelm.geometry.domain import Domain
from patchelm.io import OUTLINES, extension

MOST_PIECES = 200_000  # lines, arcs and spline spans in one drawing, counting every copy
DEEPEST = 64  # blocks within blocks, or groups and copies within each other


def read(
    path: Path,
    *,
    layers: str | Sequence[str] | None = None,
    fit: float | None = None,
    join: float | None = None,
    regions: Mapping[str, Any] | None = None,
    boundaries: Mapping[str, Any] | None = None,
) -> Domain:
    """The Domain that an outline file encloses. `layers` and `fit` go to the format, and the rest to Domain."""
    found = curves(path, layers=layers, fit=fit, faces=bool(regions))
    return Domain(found, regions=regions or None, boundaries=boundaries or None, join=join)


def curves(path: Path, *, faces: bool = False, **options: Any) -> list[Curve]:
    """The curves in an outline file. Options that are None are left out.

    `faces` says that regions will be chosen by points, so that a format which merges shapes should keep them apart.
    """
    ending = extension(path)
    if ending not in OUTLINES:
        raise FileError(f"curves cannot be taken from '{ending}' files, only from {', '.join(OUTLINES)}.")
    reader = import_module(f"patchelm.io.{OUTLINES[ending]}").curves
    known = inspect.signature(reader).parameters
    options = {key: value for key, value in options.items() if value is not None}
    for key in options:
        if key not in known:
            raise FileError(f"{key}= is not an option for {ending} files. Leave it out.")
    if "faces" in known:
        options["faces"] = faces
    found: list[Curve] = reader(path, **options)
    return found


def layer_names(layers: object) -> list[str] | None:
    """The `layers` option as a list."""
    if layers is None:
        return None
    names = list(layers) if isinstance(layers, list | tuple | set) else [layers]
    if not names or not all(isinstance(name, str) for name in names):
        raise FileError(f"layers= should be a name or a list of names, not {layers!r}.")
    return names
