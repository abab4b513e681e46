"""SPICE's .raw files, as text or binary: those of ngspice, and those of LTspice."""

import re
from pathlib import Path

import numpy as np

from intervalprop.files import limits
from intervalprop.files.circuits.plot import Plot, decoded, encoding_of
from intervalprop.files.meshes.content import from_text

_UNITS = {"time": "s", "frequency": "Hz", "voltage": "V", "current": "A", "device_current": "A"}
_CUT_SHORT = "it has fewer points than it declares, so the simulator did not finish"


def is_raw(start: str) -> bool:
    return start.startswith("Title:") and "\nPlotname:" in start


def read(path: Path) -> list[Plot]:
    data, at, plots = path.read_bytes(), 0, []
    encoding = encoding_of(data)
    marks = (
        f"\n{word}:{end}".encode(encoding)
        for word in ("Binary", "Values")
        for end in ("\n", "\r\n")
    )
    mark = re.compile(b"|".join(marks))
    while found := mark.search(data, at):
        header = _Header(data[at : found.end()].decode(encoding, "replace"), encoding)
        limits.check_values(path, header.points * len(header.variables))
        if header.binary:
            columns, at = header.unpacked(data, found.end())
        else:
            end = data.find("Title:".encode(encoding), found.end())
            at = len(data) if end < 0 else end
            columns = header.parsed(decoded(data[found.end() : at]))
        plots += header.plots(columns)
    if not plots or data[at:].strip(b" \r\n\0"):
        raise ValueError("it does not end where its last plot does")
    return plots


class _Header:
    def __init__(self, text: str, encoding: str) -> None:
        top, _, listed = text.replace("\r", "").partition("\nVariables:")
        self.fields = dict(re.findall(r"^([\w. ]+):[ \t]*(.*)", top, re.MULTILINE))
        *lines, form = listed.strip().split("\n")
        self.variables = [line.split()[1:] for line in lines]
        self.flags, self.binary = self.fields["Flags"].lower().split(), form == "Binary:"
        self.points = int(self.fields["No. Points"])
        named = re.search("LTspice|Linear Technology", self.fields.get("Command", ""))
        self.is_ltspice = bool(named) or encoding != "latin-1"
        if self.points < 1 or len(self.variables) != int(self.fields["No. Variables"]):
            raise ValueError("its header is incomplete, so the simulator did not finish")

    def unpacked(self, data: bytes, at: int) -> tuple[list[np.ndarray], int]:
        """LTspice keeps real values in single precision, but for the scale."""
        kinds = ["<c16" if "complex" in self.flags else "<f8"] * len(self.variables)
        if self.is_ltspice and not {"complex", "double"} & set(self.flags):
            kinds[1:] = ["<f4"] * (len(kinds) - 1)
        by_vector = "fastaccess" in self.flags
        row = np.dtype(
            [(f"v{n}", it, (self.points if by_vector else 1,)) for n, it in enumerate(kinds)]
        )
        count = 1 if by_vector else self.points
        if (end := at + count * row.itemsize) > len(data):
            raise ValueError(_CUT_SHORT)
        rows = np.frombuffer(data, row, count, at)
        return [rows[name].ravel() for name in row.names or ()], end

    def parsed(self, text: str) -> list[np.ndarray]:
        """Each point is its index and its values, of which complex ones have a comma."""
        numbers, parts = from_text(text.replace(",", " ")), 1 + ("complex" in self.flags)
        width = 1 + parts * len(self.variables)
        if len(numbers) != self.points * width or not text.rstrip(" \t").endswith("\n"):
            raise ValueError(_CUT_SHORT)
        values = numbers.reshape(-1, width)[:, 1:]
        return list((values[:, ::2] + 1j * values[:, 1::2] if parts > 1 else values).T)

    def plots(self, columns: list[np.ndarray]) -> list[Plot]:
        """The sweep, and apart from it any measurements that were saved with it."""
        name, (scale, kind, *_) = self.fields["Plotname"].strip(), self.variables[0]
        units = {it[0]: _UNITS[it[1]] for it in self.variables if it[1] in _UNITS}
        swept, single = Plot(name, scale, {}, units), Plot(name, None, {}, units)
        for (vector, *details), values in zip(self.variables, columns, strict=True):
            if "dims=1" in details:
                single.vectors[vector] = np.real_if_close(values[:1])
            else:
                (single if self.points == 1 else swept).vectors[vector] = values
        if swept.vectors:
            swept.vectors[scale] = columns[0].real
            if self.is_ltspice and kind == "time":  # The sign marks a compressed point.
                swept.vectors[scale] = abs(columns[0]) + float(self.fields.get("Offset", 0))
        return [it for it in (swept, single) if it.vectors]
