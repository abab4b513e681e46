"""Which variables of a file are the inputs, and which the outputs."""

import re
import shlex
import warnings

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import Source, Variable
from intervalprop.files.coordinates import counts_rows
from intervalprop.files.text.numerals import is_number

Names = str | list[str]


def select(
    source: Source, inputs: Names | None, outputs: Names | None, reserved: list[str | None]
) -> tuple[list[Variable], list[Variable]]:
    """By default the inputs are all that is neither an output nor `reserved`."""
    if not outputs:
        raise InputError(
            f"Name the outputs with --data.outputs. {source.path} offers {source.names}."
        )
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


def spelt(given: Names, source: Source) -> list[str]:
    """The file's spelling of each name. One string may list several, with commas."""
    names: list[str] = []
    for text in [given] if isinstance(given, str) else given:
        names += [text] if source.find(text) else re.split(r",(?![^\[]*\])", text)
    return [source.find(name) or name for name in names]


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
    return f"list the inputs without it: --data.inputs {shlex.quote(f'[{listed}]')}."
