"""What every format of a circuit's results gives."""

import codecs
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Plot:
    """One analysis, as SPICE calls it: vectors, real or complex, along the one named `scale`.

    Without a scale, each vector has one value.
    """

    name: str
    scale: str | None
    vectors: dict[str, np.ndarray]
    units: dict[str, str] = field(default_factory=dict)


def encoding_of(start: bytes) -> str:
    """LTspice writes UTF-16 without a byte-order mark, or a code page."""
    is_wide = start[1:2] == b"\0" or start.startswith(codecs.BOM_UTF16_LE)
    return "utf-16-le" if is_wide else "latin-1"


def decoded(data: bytes) -> str:
    data = data.removeprefix(codecs.BOM_UTF8)
    text = data.decode(encoding_of(data), "replace").removeprefix("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def polar(size: np.ndarray, degrees: np.ndarray, in_db: bool) -> np.ndarray:
    return (10 ** (size / 20) if in_db else size) * np.exp(1j * np.radians(degrees))
