"""The two ways in which patchelm touches the disk: decoding text, and writing whole files or none."""

from __future__ import annotations

import codecs
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from patchelm.errors import FileError, PatchelmError, PatchelmWarning

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (  # UTF-32 comes first, since its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What other code pages look like when read as Windows-1252, in which accents come one or two at a time among letters.
_GARBLED = re.compile(
    r"[\x80-\x9fƒ]|[À-ÿ]{3}|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])|[¡-¬®-¿]{2}[À-ÿ]|[À-ÿ][¡-ª¬¯±¶¸¹¼-¿]|[¡-ª¬¯¶¸¹¼-¿][À-ÿ]"
    r"|[A-Za-z][£¥³¹¿][a-z]|[†‡ˆ‰‹][^\x00-\x7f]"
)


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where` (a file or a key) before the message of any PatchelmError, unless it is there already."""
    try:
        yield
    except PatchelmError as error:
        if not str(error).startswith(f"{where}: "):
            error.args = (f"{where}: {error}",)
        raise


def read_text(path: PathLike, declared: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with no byte-order mark and with `\\n` line ends.

    An encoding that the file has `declared` is tried after UTF-8, since editors convert files and leave that in.
    """
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe may never end
        raise FileError(f"{path}: cannot be read: this is a folder or a device, not a file.")
    try:
        data = Path(path).read_bytes()
    except FileNotFoundError:
        raise FileError(f"{path}: there is no such file. Check the name and the folder.") from None
    except OSError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror}.") from None
    for encoding in _encodings(data, declared):
        try:
            text = data.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        except (LookupError, ValueError):
            continue
        if "\0" not in text:
            if encoding in ("cp1252", "latin-1") and (odd := _GARBLED.search(text)):
                line, near = text.count("\n", 0, odd.start()) + 1, text[odd.start() : odd.end() + 8].split("\n")[0]
                message = (
                    f"{Path(path).name} is not UTF-8 and was read as Windows-1252, which seems to garble line {line} "
                    f"({near!r}). Numbers are not affected. For the right names, save it as UTF-8."
                )
                warnings.warn(message, PatchelmWarning, stacklevel=2)
            return text
    raise FileError(f"{path}: this is not a text file, or it is damaged. Save it as UTF-8 text.")


def _encodings(data: bytes, declared: str | None) -> list[str]:
    """The encodings to try, likeliest first."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:4096]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):  # with no mark, every other byte of ASCII text is 0
        if head[start::2].count(0) > len(head) / 4:
            return [encoding]
    return ["utf-8", *([declared] if declared else []), "cp1252", "latin-1"]


def check_writable(path: PathLike) -> None:
    """Raise FileError if `path` plainly cannot be written, so that this is known before any long work."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise FileError(f"{path}: the folder {Path(path).parent} does not exist. Create it, or choose another.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise FileError(f"{path}: this is a folder or a device, not a file. Choose another name.")
    if not os.access(target.parent, os.W_OK | os.X_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise FileError(f"{path}: there is no permission to write here. Choose another name or folder.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A scratch path to write in place of `path`.

    When the block ends well, that file and any written beside it take their places, the main file last. When it
    fails or is interrupted, what was on the disk before is untouched.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".patchelm-", dir=target.parent))
        try:
            yield scratch / target.name
            _move_all(sorted(scratch.iterdir(), key=lambda file: file.name == target.name), target.parent)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror or error}.") from None


def _move_all(files: list[Path], folder: Path) -> None:
    """Move finished files into `folder`. They belong together, so an interrupt waits for the rest."""
    for file in files:
        check_writable(folder / file.name)
    try:
        for file in files:
            os.replace(file, folder / file.name)
    except KeyboardInterrupt:
        for file in filter(Path.exists, files):
            os.replace(file, folder / file.name)
        raise
