"""The options of reading runs: as the user gives them, and as advice spells them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from intervalprop.errors import InputError
from intervalprop.files import Source
from intervalprop.terminal import quoted

Names = str | Sequence[str]
Sentinels = str | float | Sequence[str | float]


def spelt(given: Names, source: Source | None = None) -> list[str]:
    """The file's spelling of each name. One string may list several, with commas."""
    find = source.find if source else lambda _: None
    names: list[str] = []
    for text in listed(given):
        pieces = [text] if find(text) else re.split(r",(?![^\[]*\]|[^(]*\))", text)
        while pieces:  # A name may hold commas itself.
            sizes = range(min(len(pieces), 6), 1, -1)
            size = next((n for n in sizes if find(",".join(pieces[:n]))), 1)
            name, pieces = ",".join(pieces[:size]), pieces[size:]
            names.append(find(name) or name.strip())
    return names


def sentinel_values(given: Sentinels | None) -> list[float] | None:
    """From numbers, or from text such as `-1,999` or `none`."""
    if given is None:
        return None
    words = ",".join(listed(given)).split(",")
    try:
        return [float(word) for word in words if word.strip().lower() not in ("", "none")]
    except ValueError:
        raise InputError(f"--sentinels takes numbers such as -1,999, or none: {given!r}.") from None


def listed(given: Any) -> list[str]:
    """One value or several, as text. The labels of a DataFrame need not be text."""
    if given is None or (isinstance(given, str) and not given):
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(map(str, given if several else [given]))


def option(source: Source, name: str, value: Sequence[str] | str | float | None = None) -> str:
    """An option as a Python keyword for a table in memory, and else as on the command line."""
    if isinstance(value, str):
        return f"{name}={value!r}" if source.in_memory else f"--{name} {quoted(value)}"
    if source.in_memory:
        if isinstance(value, float | int):
            return f"{name}=[{value:.15g}]"
        return f"{name}={'...' if value is None else list(value)}"
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, float | int):
        return f"{flag}={value:.15g}"
    return flag if value is None else f"{flag} {quoted(','.join(value) or 'none')}"
