"""Intervals of complex power. The axes of an array of boxes are: lower and upper end, P and Q, element, step."""

import numpy as np
from scipy import sparse


def parts(values: np.ndarray) -> np.ndarray:
    """The real and the imaginary part, along a new first axis."""
    return np.array([values.real, values.imag])


def times(matrix: sparse.spmatrix, boxes: np.ndarray) -> np.ndarray:
    """Sums of boxes, by a matrix without negative entries."""
    flat = matrix @ boxes.transpose(2, 0, 1, 3).reshape(boxes.shape[2], -1)
    return np.asarray(flat.reshape(matrix.shape[0], *boxes.shape[:2], boxes.shape[3]).transpose(1, 2, 0, 3))


def signed(signs: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Each element's box times 1, −1 or 0."""
    return np.asarray(np.where(signs[:, None] < 0, boxes[::-1], boxes) * signs[:, None])


def hulls(boxes: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """The box around each run of elements."""
    return np.array([np.minimum.reduceat(boxes[0], firsts, axis=1), np.maximum.reduceat(boxes[1], firsts, axis=1)])


def or_zero(boxes: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
    """With some boxes widened to hold 0."""
    return np.where(np.reshape(where, (-1, 1)), [boxes[0].clip(max=0), boxes[1].clip(min=0)], boxes)


def within(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The intersections. One that is empty belongs to no plan, and becomes a point."""
    return np.asarray(np.minimum(np.maximum(boxes, others[0]), others[1]))


class SignedSums:
    """Sums of boxes, by a matrix with entries of either sign."""

    def __init__(self, matrix: sparse.spmatrix) -> None:
        self.matrix = sparse.hstack([matrix.maximum(0), (-matrix).maximum(0)], format="csr")

    def __call__(self, boxes: np.ndarray) -> np.ndarray:
        return times(self.matrix, np.concatenate([boxes, -boxes[::-1]], axis=2))
