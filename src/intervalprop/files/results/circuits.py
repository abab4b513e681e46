"""One run's outputs from the plots of a circuit simulator, or from the lines of a log."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.files import limits
from intervalprop.files.circuits import printed, raw, touchstone
from intervalprop.files.circuits.plot import Plot, decoded
from intervalprop.files.meshes.content import Quantity, Step
from intervalprop.files.results.components import guesses, meanings
from intervalprop.files.results.histories import curves
from intervalprop.files.results.result import SCALARS, AbsentError, Mesh, Result, UnsuitableError
from intervalprop.files.results.steps import Series
from intervalprop.files.store import unreadable

_START_BYTES = 1 << 18
_SHORT_FOR = {"vdb": "db", "vm": "mag", "vr": "real", "vi": "imag"}


def is_circuit(path: Path) -> bool:
    start = _start(path)
    return touchstone.is_touchstone(path) or raw.is_raw(start) or printed.is_printed(start)


def from_circuit(path: Path, names: Sequence[str], placed: bool) -> Series:
    """A sweep comes before an operating point that has the same names."""
    with unreadable(path):
        limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
        spice = raw if raw.is_raw(_start(path)) else printed
        plots = (touchstone if touchstone.is_touchstone(path) else spice).read(path)
    for group in ([it for it in plots if it.scale], [it for it in plots if not it.scale]):
        if found := _holding(path, group, names):
            cases = [(plot, it) for plot, result in found for it in curves(result, placed).steps]
            steps = [
                Step(number, None, it.load, plot.name) for number, (plot, it) in enumerate(cases, 1)
            ]
            return Series(steps, sequential=False)
    held = {name: values[:1] for plot in plots for name, values in plot.vectors.items()}
    _result(path, Plot("", None, held), names)  # Says which name no plot has.
    raise UnsuitableError(f"{path} has {list(names)} in different analyses. Fit a model to each.")


def from_log(path: Path, names: Sequence[str]) -> Series | None:
    """None unless the file is text that gives every name as `name = value`."""
    start = _start(path)
    if not start or "\0" in start or path.stat().st_size > limits.MAX_LOG_BYTES:
        return None
    plots = printed.assigned(decoded(path.read_bytes()))
    if not all(_holding(path, plots[:1], [name]) for name in names):
        return None
    latest = Plot("", None, {name: it for plot in plots for name, it in plot.vectors.items()})
    loads = (partial(_result, path, plot, names) for plot in plots)
    steps = [Step(number, None, load) for number, load in enumerate(loads, start=1)]
    return Series(steps, partial(_result, path, latest, names))


def _start(path: Path) -> str:
    if not path.is_file():
        return ""
    with unreadable(path), path.open("rb") as stream:
        return decoded(stream.read(_START_BYTES))


def _holding(path: Path, plots: list[Plot], names: Sequence[str]) -> list[tuple[Plot, Result]]:
    found = []
    for plot in plots:
        try:
            found.append((plot, _result(path, plot, names)))
        except AbsentError:
            continue
    return found


def _result(path: Path, plot: Plot, names: Sequence[str]) -> Result:
    held = [_quantity(name, values) for name, values in plot.vectors.items() if name != plot.scale]
    meant = [_meant(path, held, name) for name in names]
    mesh = SCALARS
    if plot.scale and len(points := plot.vectors[plot.scale].real[:, None]) > 1:
        unit = plot.units.get(plot.scale) or {"time": "s", "frequency": "Hz"}.get(plot.scale)
        mesh = Mesh(points, [plot.scale], {plot.scale: unit} if unit else {}, history=True)
    units = {
        name: "dB" if re.match(r"v?db\(", name, re.IGNORECASE) else plot.units.get(whole.name, "")
        for name, (whole, _) in zip(names, meant, strict=True)
        if not name.lower().startswith("phase(")
    }
    return Result(
        mesh,
        np.column_stack([part.load() for _, part in meant]).astype(np.float64),
        dict.fromkeys(names, 1),
        {name: unit for name, unit in units.items() if unit},
        notes=tuple(note for pair in meant for note in guesses(*pair)),
    )


def _quantity(name: str, values: np.ndarray) -> Quantity:
    """SPICE calls a node's voltage `out` or `v(out)`, and a current `v1#branch` or `i(v1)`."""
    alias = f"i({name.removesuffix('#branch')})" if name.endswith("#branch") else f"v({name})"
    real = Quantity(name, False, partial(np.real, values), aliases=[alias] * ("(" not in name))
    return replace(real, imaginary=partial(np.imag, values)) if np.iscomplexobj(values) else real


def _meant(path: Path, held: list[Quantity], name: str) -> tuple[Quantity, Quantity]:
    short = re.fullmatch(r"(\w+)(\(.+\))", name.lower())
    if short and short[1] in _SHORT_FOR and name.lower() not in (it.name.lower() for it in held):
        name = f"{_SHORT_FOR[short[1]]}(v{short[2]})"
    return meanings(path, held, name)[0]
