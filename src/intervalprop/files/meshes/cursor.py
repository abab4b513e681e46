"""Read lines and numbers from a file that mixes the two."""

from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from intervalprop.files import limits

_WINDOW = 1 << 22
_CUT_SHORT = "it ends too early"


class Cursor:
    """A position in a file. While `binary` is a byte order, numbers are bytes and not text."""

    def __init__(self, path: Path) -> None:
        self.path, self.at = path, 0
        self.binary: Literal["<", ">"] | None = None
        self.data = path.read_bytes()
        if self.data.startswith(b"\xef\xbb\xbf"):
            self.at = 3

    def line(self) -> str:
        """The rest of this line."""
        end = self.data.find(b"\n", self.at)
        start, self.at = self.at, len(self.data) if end < 0 else end + 1
        return self.data[start : self.at].decode(errors="replace").rstrip()

    def filled_line(self) -> str:
        """The next line that is not blank, or "" at the end."""
        while self.at < len(self.data):
            if line := self.line():
                return line
        return ""

    def until(self, mark: bytes) -> memoryview:
        """All before `mark`. The position is then that of the mark."""
        start, self.at = self.at, self.data.find(mark, self.at)
        if self.at < 0:
            raise ValueError(_CUT_SHORT)
        return memoryview(self.data)[start : self.at]

    def numbers(self, count: int, dtype: DTypeLike) -> np.ndarray:
        return self.converted(self.skip(count, dtype), count, dtype)

    def skip(self, count: int, dtype: DTypeLike) -> memoryview:
        """Pass over numbers, and give what `converted` needs should they be wanted."""
        start, count = self.at, int(count)
        limits.check_values(self.path, count)
        if self.binary:
            self.at += count * np.dtype(dtype).itemsize
        elif count > 0:
            self._skip_words(count)
        if count < 0 or self.at > len(self.data):
            raise ValueError(_CUT_SHORT)
        return memoryview(self.data)[start : self.at]

    def converted(self, data: memoryview, count: int, dtype: DTypeLike) -> np.ndarray:
        dtype = np.dtype(dtype)
        if self.binary:
            return np.frombuffer(data, dtype.newbyteorder(self.binary)).astype(dtype)
        values = from_text(bytes(data), whole=dtype.kind in "iu")
        if len(values) != count:
            raise ValueError("a number in it is garbled")
        return values

    def _skip_words(self, count: int) -> None:
        while True:
            size = min(_WINDOW, 32 * count + 64)
            window = self.data[self.at : self.at + size + 1]
            filled = np.frombuffer(window.ljust(size + 1), np.uint8) > 32
            ends = np.flatnonzero(filled[:-1] & ~filled[1:])
            if len(ends) >= count:
                self.at += int(ends[count - 1]) + 1
                return
            if len(window) <= size:
                raise ValueError(_CUT_SHORT)
            self.at, count = self.at + size, count - len(ends)


def from_text(text: str | bytes, whole: bool = False) -> np.ndarray:
    """Numbers between blanks."""
    dtype = np.int64 if whole else np.float64
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        return np.fromstring(text, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise ValueError("a number in it is garbled") from None
