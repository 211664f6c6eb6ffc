"""Writing files whole or not at all."""

from __future__ import annotations

import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

DRAW_FORMATS = (".csv", ".nc")


def check_destination(path: str | os.PathLike[str], suffixes: tuple[str, ...] = ()) -> Path:
    """The real path, through any link, after the checks that can be made before the work."""
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise ValueError(f"The output {path} must end in {' or '.join(suffixes)}.")
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"The output {path} is not a regular file.")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise ValueError(
            f"The folder of the output, {target.parent}, does not exist or cannot be written to."
        )
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is complete."""
    target = check_destination(path)
    # Not in a temporary folder, whose owner-only rights a file keeps on Windows.
    scratch = target.with_name(f".tmvn-stan-{uuid.uuid4().hex}{''.join(target.suffixes)[-40:]}")
    try:
        scratch.touch(exist_ok=False)
        if target.exists():
            scratch.chmod(target.stat().st_mode | stat.S_IWUSR | stat.S_IRUSR)
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def _as_text(label: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the label as a formula."""
    return f"'{label}" if re.match(r"\s*[=+\-@]|[\t\r]", label) else label


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    header = [_as_text(str(label)) for label in frame.columns]
    # A spreadsheet reads other characters than ASCII rightly only after a byte-order mark.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    # Where the separator is a semicolon or a tab, an unquoted label would split into new cells.
    quoted = [re.sub(r"([;\t])(\s*[=+\-@])", r"\1'\2", label) for label in header]
    with replacing(path) as scratch:
        frame.to_csv(scratch, header=quoted, encoding=encoding)


def write_netcdf(groups: Any, path: str | os.PathLike[str]) -> None:
    with replacing(path) as scratch:
        groups.to_netcdf(str(scratch), engine="h5netcdf")
