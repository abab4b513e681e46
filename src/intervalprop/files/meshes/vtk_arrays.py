"""The arrays of a VTK XML file, each decoded only when it is wanted."""

import binascii
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.meshes.cursor import from_text

_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")


class Document:
    """Raw appended data is not XML, so it is cut off before the rest is parsed."""

    def __init__(self, path: Path) -> None:
        self.path, data = path, path.read_bytes()
        self._appended, self._raw = memoryview(b""), False
        if found := _APPENDED.search(data):
            end = data.rfind(b"</AppendedData>")
            if end < 0:
                raise ValueError("it ends too early")
            self._appended, self._raw = memoryview(data)[found.end() : end], b"raw" in found[1]
            data = data[: found.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(data.lstrip())
        self._big_endian = self.root.get("byte_order") == "BigEndian"
        self._size = self._dtype(self.root.get("header_type", "UInt32"))

    def array(self, element: Element) -> np.ndarray:
        """`[rows, components]`."""
        dtype, form = self._dtype(element.attrib["type"]), element.get("format", "ascii").lower()
        text = (element.text or "") + "".join(child.tail or "" for child in element)
        if form == "ascii":
            values = from_text(text, whole=dtype.kind != "f")
        else:
            if form == "appended":
                data = self._unpacked(self._appended[int(element.attrib["offset"]) :], self._raw)
            else:
                data = self._unpacked(memoryview("".join(text.split()).encode()), raw=False)
            values = np.frombuffer(data, dtype).astype(dtype.newbyteorder("="), copy=False)
        return values.reshape(-1, int(element.get("NumberOfComponents") or 1))

    def _dtype(self, name: str) -> np.dtype:
        if not re.fullmatch(r"(u?int|float)\d+", name.lower()):
            raise ValueError(f"an array holds {name} and not numbers")
        return np.dtype(name.lower()).newbyteorder(">" if self._big_endian else "<")

    def _unpacked(self, data: memoryview, raw: bool) -> memoryview:
        """A header gives the size; if compressed, the blocks' number, size and packed sizes."""
        compressor, item = self.root.get("compressor"), self._size.itemsize
        first = int(np.frombuffer(_taken(data, item, raw), self._size)[0])
        if not compressor:
            return _taken(data, item + first, raw)[item:]
        if compressor not in _UNPACKERS:
            raise InputError(f"{self.path} is packed by {compressor}. Save it with zlib or LZMA.")
        start = (3 + first) * item
        _, size, _, *packed = np.frombuffer(_taken(data, start, raw)[:start], self._size).tolist()
        limits.check_values(self.path, (first - 1) * size // 8)
        data, at, blocks = _taken(data, start + sum(packed), raw), start, []
        for length in packed:
            unpacker = _UNPACKERS[compressor]()
            most = min(size + 1, limits.MAX_UNSTREAMED_BYTES)
            blocks.append(unpacker.decompress(data[at : (at := at + length)], most))
            if not unpacker.eof:
                raise ValueError("a compressed block is incomplete")
        return memoryview(b"".join(blocks))


def _taken(data: memoryview, size: int, raw: bool) -> memoryview:
    """The first `size` bytes. In base64, a header may be padded apart from what follows it."""
    if not raw:
        text, parts, found = bytes(data[: 4 * (size // 3 + 3)]), [], 0
        while text and found < size:
            padding = text.find(b"=")
            end = min(
                4 * -((found - size) // 3), len(text) if padding < 0 else padding // 4 * 4 + 4
            )
            parts.append(binascii.a2b_base64(text[:end]))
            text, found = text[end:], found + len(parts[-1])
        data = memoryview(b"".join(parts))
    if len(data) < size:
        raise ValueError("an array is shorter than it declares")
    return data[:size]
