"""Which variables of a file are the inputs, and which the outputs."""

import re
import warnings
from collections.abc import Sequence

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import Source, Variable
from intervalprop.files.coordinates import counts_rows
from intervalprop.files.text.numerals import is_number
from intervalprop.terminal import quoted

Names = str | Sequence[str]


def select(
    source: Source, inputs: Names | None, outputs: Names | None, reserved: list[str | None]
) -> tuple[list[Variable], list[Variable]]:
    """By default the inputs are all that is neither an output nor `reserved`."""
    if not outputs:
        raise InputError(
            f"Name the outputs with --data.outputs. {source.path} offers {source.names}."
        )
    source = source.calling(spelt(outputs, source) + spelt(inputs or [], source))
    y = spelt(outputs, source)
    x = spelt(inputs, source) if inputs else [n for n in source.names if n not in y + reserved]
    if not x:
        raise InputError(f"{source.path} has no column left for the inputs.")
    names = x + y
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]!r} is named twice among the inputs and outputs.")
    try:
        variables = source.variables(names)
    except InputError as error:
        rows = len(source.variables(y)[0].lower)
        if inputs:
            raise
        raise InputError(_unusable_default(source, x, rows, error)) from error
    counters = [v.name for v in variables[: len(x)] if v.exact and counts_rows(v.lower)]
    if counters and not inputs and len(counters) < len(x):
        warnings.warn(
            f"{source.path}: {counters[0]!r} counts the rows, yet is taken as an input. If it is "
            f"a run number, {_leave_out(counters, x)}",
            BoundsWarning,
            stacklevel=1,
        )
    return variables[: len(x)], variables[len(x) :]


def spelt(given: Names, source: Source | None = None) -> list[str]:
    """The file's spelling of each name. One string may list several, with commas."""
    find = source.find if source else lambda _: None
    names: list[str] = []
    for text in [given] if isinstance(given, str) else given:
        pieces = [text] if find(text) else re.split(r",(?![^\[]*\]|[^(]*\))", text)
        while pieces:  # A name may hold commas itself.
            sizes = range(min(len(pieces), 6), 1, -1)
            size = next((n for n in sizes if find(",".join(pieces[:n]))), 1)
            name, pieces = ",".join(pieces[:size]), pieces[size:]
            names.append(find(name) or name.strip())
    return names


def check_shapes(source: Source, outputs: list[Variable]) -> None:
    if len({variable.lower.shape for variable in outputs}) > 1:
        shapes = ", ".join(f"{v.name} {list(v.lower.shape[1:])}" for v in outputs)
        raise InputError(f"{source.path}: outputs differ in shape ({shapes}). Fit each apart.")


def check_intervals(source: Source, inputs: list[Variable], outputs: list[Variable]) -> None:
    if outputs and all(it.exact for it in outputs) and not all(it.exact for it in inputs):
        name = outputs[0].name
        raise InputError(
            f"{source.path} has interval inputs but only exact outputs, which would teach the "
            f"model bounds of no width. Give {name}_lower and {name}_upper."
        )


def _unusable_default(source: Source, inputs: list[str], rows: int, error: InputError) -> str:
    labels = [
        name
        for name, values in source.others([], rows).items()
        if name in inputs
        and values.dtype.kind in "UO"
        and not any(map(is_number, map(str, values)))
    ]
    if labels and len(labels) < len(inputs):
        return (
            f"{source.path}: {labels[0]!r} holds no numbers. If it is a label, "
            f"{_leave_out(labels, inputs)} If it is an input, code it as numbers."
        )
    return f"{error} Every other column is an input unless you list them with --data.inputs."


def _leave_out(unwanted: list[str], inputs: list[str]) -> str:
    rest = [name for name in inputs if name not in unwanted]
    listed = ",".join(rest if len(rest) <= 12 else [*rest[:3], "..."])
    return f"list the inputs without it: --data.inputs {quoted(listed)}"
