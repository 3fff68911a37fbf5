"""Files that appear whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from ..errors import InputError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A draft beside ``path``, which takes its place if the block succeeds."""
    target = Path(path)
    draft = target.parent / f".{uuid4().hex}{target.suffix}"
    try:
        try:
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(target, error) from error


def unwritable(path: Path, error: OSError) -> InputError:
    """The error for a file that cannot be written."""
    return InputError(f"cannot be written: {error.strerror or error}", str(path))
