"""What a deck makes of an input: whether it varies there, and to which value it is rounded.

Nothing is assumed of how the template writes it. The values that give the very same deck form a
stretch, and the shortest number in that stretch is the one that was written.
"""

import math
from collections.abc import Callable
from typing import Any

from intervalprop.errors import InputError
from intervalprop.questions.inputs import Integers, Range

# From the inputs of a run to all that the solver reads of them.
Deck = Callable[[dict[str, Any]], object]

# In widths of the input's range: a step too fine to matter, and a stretch too long for rounding.
_FINE, _FAR = 1e-7, 4.0
_HALVINGS = 40


def written(deck: Deck, inputs: dict[str, Any], name: str, its: Range) -> Any:
    """The value of one input that the deck holds."""
    value, span = inputs[name], its.high - its.low
    if isinstance(its, Integers) or not span:
        return value
    ours = deck(inputs)

    def is_same(other: float) -> bool:
        try:
            return deck(inputs | {name: other}) == ours
        except InputError:
            return False

    if not any(is_same(value + sign * _FINE * span) for sign in (-1, 1)):
        return value
    ends = []
    for beyond in (value - _FAR * max(span, abs(value)), value + _FAR * max(span, abs(value))):
        if is_same(beyond):  # A switch or a limit of the template's own.
            return value
        inside = value
        for _ in range(_HALVINGS):
            middle = (inside + beyond) / 2
            inside, beyond = (middle, beyond) if is_same(middle) else (inside, middle)
        ends.append(inside)
    middle, size = sum(ends) / 2, max(map(abs, ends)) or 1.0
    for decimals in range(-math.ceil(math.log10(size)), 17 - math.ceil(math.log10(size))):
        half = 10.0**-decimals / 2
        for near in (round(middle + shift, decimals) + 0.0 for shift in (0, -half, half)):
            if ends[0] - half <= near <= ends[1] + half and is_same(near):
                return near
    return value


def check_ends(deck: Deck, inputs: dict[str, Any], name: str, its: Range, tolerance: float) -> None:
    """Refuse a template whose rounding keeps the solver from an end of the range."""
    ends = [written(deck, inputs | {name: its.value(it)}, name, its) for it in (its.low, its.high)]
    if isinstance(its, Integers) or max(
        abs(ends[0] - its.low), abs(ends[1] - its.high)
    ) <= tolerance * (its.high - its.low):
        return
    raise InputError(
        f"The template's rounding changes {name}: its range, {its.low:g} to {its.high:g}, is "
        f"written as {ends[0]:g} to {ends[1]:g}. Write {{{{ {name} }}}}, or for a field of 8 "
        f"columns {{{{ {name} | width(8) }}}}, which holds as many digits as fit."
    )
