"""What a reader tells the user about a file."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ..errors import StudyWarning

_NOTES: ContextVar[list[str]] = ContextVar("notes")


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """The notes that are given meanwhile, for the net to keep."""
    token = _NOTES.set([])
    try:
        yield _NOTES.get()
    finally:
        _NOTES.reset(token)


def note(file: str, text: str) -> None:
    """Say what was assumed or changed."""
    _NOTES.get([]).append(f"{file}: {text}")
    warnings.warn(f"{file}: {text}", StudyWarning, stacklevel=2)


def skipped(file: str, what: str, why: str) -> None:
    """Say that a part of a file is not read. Unlike a note, the net does not keep it."""
    warnings.warn(f"{file}: {what} is not read, as {why}", StudyWarning, stacklevel=2)


def listed(items: Iterable[Any], most: int = 12) -> str:
    """The first few items as text, for a message."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
