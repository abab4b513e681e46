"""Touchstone files of network parameters, in versions 1 and 2, with any noise parameters."""

import re
from pathlib import Path

import numpy as np

from intervalprop.files.circuits.plot import Plot, decoded, polar
from intervalprop.files.meshes.content import from_text

_SUFFIX = re.compile(r"\.(?:[syzhg](\d+)p|ts)", re.IGNORECASE)
_UNITS = {it.upper(): it for it in ("Hz", "kHz", "MHz", "GHz")}


def is_touchstone(path: Path) -> bool:
    return _SUFFIX.fullmatch(path.suffix) is not None


def read(path: Path) -> list[Plot]:
    text = re.sub(r"!.*", "", decoded(path.read_bytes())).upper()
    if not (line := re.search(r"^\s*#(.*)", text, re.MULTILINE)):
        raise ValueError("it has no line of options, such as # GHz S MA R 50")
    options, keys = line[1].split(), dict(re.findall(r"\[(.+?)\][ \t]*(.*)", text))
    if keys.get("MATRIX FORMAT", "FULL").strip() != "FULL":
        raise ValueError("it lists half of each matrix, and only full ones are read")
    suffix = _SUFFIX.fullmatch(path.suffix)
    ports = int(keys.get("NUMBER OF PORTS") or (suffix and suffix[1]) or 0)
    body = text.partition("[NETWORK DATA]")[2] or text[line.end() :]
    numbers = from_text(re.sub(r"^\s*(#|\[(NOISE DATA|END)\]).*", "", body, flags=re.MULTILINE))
    # The noise parameters begin where the frequency stops rising.
    width = 1 + 2 * ports**2
    count = 1 + int(np.argmin(np.r_[np.diff(numbers[::width]) > 0, False]))
    network, noise = numbers[: count * width], numbers[count * width :]
    declared = int(keys.get("NUMBER OF FREQUENCIES", count))
    if (
        not ports
        or len(network) != declared * width
        or len(noise) % 5
        or (len(noise) and ports != 2)
    ):
        raise ValueError("its rows are incomplete")
    rows, unit = (
        network.reshape(count, width),
        next((_UNITS[it] for it in options if it in _UNITS), "GHz"),
    )
    first, second = rows[:, 1::2], rows[:, 2::2]
    values = first + 1j * second if "RI" in options else polar(first, second, "DB" in options)
    kind = next((it for it in options if it in ("Y", "Z", "H", "G")), "S")
    names = [f"{kind}{i + 1}{'_' * (ports > 9)}{j + 1}" for i, j in np.ndindex(ports, ports)]
    if ports == 2 and keys.get("TWO-PORT DATA ORDER", "").strip() != "12_21":
        names[1:3] = names[2:0:-1]
    vectors = {"frequency": rows[:, 0], **dict(zip(names, values.T, strict=True))}
    plots = [Plot("network", "frequency", vectors, {"frequency": unit})]
    if len(noise):
        frequency, least, size, angle, resistance = noise.reshape(-1, 5).T
        vectors = {"frequency": frequency, "NFmin": least, "Gopt": polar(size, angle, False)}
        units = {"frequency": unit, "NFmin": "dB"}
        plots.append(Plot("noise", "frequency", vectors | {"Rn": resistance}, units))
    return plots
