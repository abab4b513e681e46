"""Find a model's input or output from the way that a user writes its name."""

import math
import re
from collections.abc import Iterable

from intervalprop.files.naming import column_labels, folded
from intervalprop.model.schema import Schema

_UNIT = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]$")


def find(name: str, known: Iterable[str]) -> str | None:
    """The one known name that is meant. Quotes, case, spaces and a unit may be left out."""
    name, known = name.strip(), list(known)
    if name not in known and len(name) > 2 and name[0] == name[-1] and name[0] in "\"'`":
        name = name[1:-1]
    for matches in (
        [it for it in known if it == name],
        [it for it in known if folded(it) == folded(name)],
        [it for it in known if folded(_UNIT.sub("", it)) == folded(name)],
    ):
        if matches:
            return matches[0] if len(matches) == 1 else None
    return None


def input_labels(schema: Schema) -> list[str]:
    """`load`, `p[0]`, `p[1]` and so on, in the order of a box."""
    return column_labels(schema.inputs)


def input_groups(schema: Schema) -> dict[str, slice]:
    """Where each input lies in a box. A field is one input, and a short array is its elements."""
    labels, groups, start = input_labels(schema), {}, 0
    for name, shape in schema.inputs.items():
        stop = start + math.prod(shape)
        if schema.in_field[start]:
            groups[name] = slice(start, stop)
        else:
            groups |= {labels[index]: slice(index, index + 1) for index in range(start, stop)}
        start = stop
    return groups


def split_unit(name: str) -> tuple[str, str]:
    """`F [kN]` as `F` and `kN`."""
    match = _UNIT.search(name)
    return (name[: match.start()], match[1].strip()) if match else (name, "")


def channels_named(name: str, schema: Schema) -> tuple[str, list[int]] | None:
    """The model's spelling of an output or of one of its channels, and the channels it covers."""
    found = find(name, dict.fromkeys([*schema.outputs, *schema.channels]))
    if found is None:
        return None
    if found not in schema.outputs:
        return found, [schema.channels.index(found)]
    each = len(schema.channels) // len(schema.outputs)
    first = each * schema.outputs.index(found)
    return found, list(range(first, first + each))


def unit_of(name: str, schema: Schema) -> str:
    """The unit that the runs stated for an input, an output or a channel; or ""."""
    if name not in schema.units and name in schema.channels:
        each = len(schema.channels) // len(schema.outputs)
        name = schema.outputs[schema.channels.index(name) // each]
    return schema.units.get(name, "")


def with_unit(name: str, schema: Schema) -> str:
    unit = unit_of(name, schema)
    return f"{name} [{unit}]" if unit and not split_unit(name)[1] else name


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + rest
