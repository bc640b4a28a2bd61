"""NumPy arrays as fields of msgspec structs: nested lists outside, float64 inside."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def to_array(value: object) -> Array:
    """A number, a list or a list of rows as a finite array. Raises ValueError with the cause."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    items = value if isinstance(value, list | tuple) else [value]
    rows = [item for item in items if isinstance(item, list | tuple)]
    if rows and (len(rows) < len(items) or len({len(row) for row in rows}) > 1):
        raise ValueError("the rows of a matrix must be lists of equal length")
    for entry in (entry for row in rows or [items] for entry in row):
        if isinstance(entry, bool) or not isinstance(entry, int | float):
            raise ValueError(f"expected numbers, got {repr(entry)[:40]}")
    try:
        array = np.array(value, dtype=np.float64)
    except OverflowError:
        raise ValueError("a number is too large") from None
    if not np.isfinite(array).all():
        raise ValueError("every number must be finite, not NaN or inf")
    return array


def decode_hook(_type: type, value: object) -> Array:
    return to_array(value)


def encode_hook(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise NotImplementedError(f"cannot store a {type(value).__name__}")


def is_symmetric(matrix: Array) -> bool:
    """To within the digits that a person would type."""
    return matrix.shape == matrix.T.shape and np.allclose(matrix, matrix.T, rtol=1e-9, atol=0)


def shape_text(shape: tuple[int, ...]) -> str:
    if not shape:
        return "a single number"
    if len(shape) == 1:
        return f"a list of {shape[0]}"
    return f"a {shape[0]}×{shape[1]} matrix"
