"""Writing a command's files: whole or not at all, and never over an input."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import InputError
from ..report.atomic import unwritable

Writers = Mapping[str, Callable[[str], Any]]  # by the name of the file


def check_targets(targets: Iterable[Path], inputs: list[Path]) -> None:
    """Refuse what could not or must not be written, before any long work."""
    for target in targets:
        if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError("is an input and is not overwritten; choose another --output", str(target))
        if target.is_dir():
            raise InputError("is a folder; choose another --output", str(target))
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError("is not a folder that can be written to; choose another --output", str(folder))


def write_files(folder: Path, writers: Writers) -> list[Path]:
    """Let each writer fill a draft, and move the drafts into ``folder`` once all are complete."""
    target = folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".draft-", dir=folder) as drafts:
            for name, write in writers.items():
                target = folder / name
                write(str(Path(drafts, name)))
            return [Path(drafts, name).replace(folder / name) for name in writers]
    except (OSError, InputError) as error:
        if not isinstance(cause := error.__cause__ or error, OSError):
            raise
        raise unwritable(target, cause) from error  # by its own name, not the draft's
