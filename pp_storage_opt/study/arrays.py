"""Conventions for the study's arrays: 1-D is per element, 2-D is element × step, or element × 1 if constant."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

Part = TypeVar("Part")
_PIECE_ENTRIES = 200_000


def at_steps(values: np.ndarray, steps: Any) -> np.ndarray:
    """The columns of some steps. It may be no copy, so it is only to be read."""
    return values if values.shape[1] == 1 else values[:, _as_slice(steps)]


def _as_slice(steps: Any) -> Any:
    """A slice in place of consecutive steps, as copies of a year's periods would double its memory."""
    if not (isinstance(steps, np.ndarray) and steps.ndim == 1 and steps.dtype.kind == "i" and len(steps) > 1):
        return steps
    is_run = steps[0] >= 0 and steps[-1] - steps[0] == len(steps) - 1 and (np.diff(steps) == 1).all()
    return slice(steps[0], steps[-1] + 1) if is_run else steps


def in_pieces(steps: int, rows: int) -> list[np.ndarray]:
    """Runs of steps, each so short that an array of so many rows takes little memory."""
    return np.array_split(np.arange(steps), max(1, min(steps, steps * rows // _PIECE_ENTRIES)))


def take_steps(part: Part, steps: np.ndarray) -> Part:
    """A dataclass of arrays, cut down to some steps."""
    arrays = {field.name: getattr(part, field.name) for field in fields(part)}  # type: ignore[arg-type]
    cut = {name: at_steps(a, steps) for name, a in arrays.items() if isinstance(a, np.ndarray) and a.ndim == 2}
    return replace(part, **cut)  # type: ignore[type-var]


def stack(blocks: list[np.ndarray]) -> np.ndarray:
    """The rows of several arrays, constant ones widened only if they must be."""
    if blocks[0].ndim == 1:
        return np.concatenate(blocks)
    width = max(block.shape[1] for block in blocks)
    return np.concatenate([np.broadcast_to(block, (len(block), width)) for block in blocks])


def compact(values: np.ndarray) -> np.ndarray:
    """One column, if all are the same."""
    return values[:, :1].copy() if (values == values[:, :1]).all() else values


def filled(values: np.ndarray, default: Any) -> np.ndarray:
    """The values with a default in place of NaN."""
    return np.where(np.isnan(values), default, values)


def batches(parts: Iterable[Part], size: Callable[[Part], int], most: int) -> Iterator[list[Part]]:
    """The parts in turn, as many together as stay within ``most`` in size. A larger one comes alone."""
    batch, total = list[Part](), 0
    for part in parts:
        if batch and total + size(part) > most:
            yield batch
            batch, total = [], 0
        batch.append(part)
        total += size(part)
    if batch:
        yield batch


def names(element: str, indices: Any, most: int = 8) -> str:
    """Elements for a message: "bus 1, 2, 3 and 40 more"."""
    indices = list(indices)
    more = f" and {len(indices) - most} more" if len(indices) > most else ""
    return f"{element} {', '.join(str(index) for index in indices[:most])}{more}"
