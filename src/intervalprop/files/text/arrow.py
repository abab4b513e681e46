"""Pass arrays between NumPy and Arrow by their buffers.

Arrow's own conversions import pandas, which takes longer than reading a small file.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def from_texts(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.zeros(len(encoded) + 1, dtype=np.int64)
    np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)


def from_numbers(values: np.ndarray) -> pa.Array:
    values = np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("="))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def to_floats(column: pa.Array) -> np.ndarray:
    """Parse text with correct rounding, or raise `ArrowInvalid`."""
    floats = pc.cast(column, pa.float64())
    return np.frombuffer(floats.buffers()[1], np.float64, len(floats), 8 * floats.offset)


def matches(column: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match `pattern` from end to end."""
    found = pc.cast(pc.match_substring_regex(column, f"^(?:{pattern})$"), pa.uint8())
    return np.frombuffer(found.buffers()[1], np.bool_, len(found), found.offset)
