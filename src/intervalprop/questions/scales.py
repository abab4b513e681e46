"""Units are never converted, so a formula must hold any factor that its names need."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence

from intervalprop.errors import InputError
from intervalprop.files import units
from intervalprop.questions.formula import Formula

# People round a factor, as to 145 psi for 1 MPa. Nobody spreads one over more numbers than this.
_ROUNDING, _MOST_NUMBERS = 0.005, 3


def check_scales(text: str, sides: Sequence[Formula], named: Mapping[str, str]) -> None:
    """Refuse MPa against Pa or psi, and the sine of degrees. `named` has each name's unit."""
    numbers = [number for side in sides for number in side.factors]
    uses = Counter(named.values())
    for (a, one), (b, other) in itertools.combinations(named.items(), 2):
        if units.differ_by_prefix(one, other):
            step = 1 if {one[:1], other[:1]} & set("cdh") else 3
            powers = (round(math.log10(abs(it)), 9) for it in numbers if it not in (0, 1))
            is_mixed = not any(it % step == 0 for it in powers)
        else:  # Two names in one unit may be a ratio, which has none.
            ratio = units.ratio(one, other) if uses[one] == uses[other] == 1 else None
            is_mixed = ratio is not None and not _holds(numbers, ratio)
        is_bare = {a, b} <= {side.name or side.magnitude_of for side in sides}
        if is_mixed or (is_bare and units.differ(*map(units.in_pascals, (one, other)))):
            ratio = units.ratio(other, one) or 1
            raise InputError(
                f"In {text!r}, '{a}' is in {one} and '{b}' in {other}. Nothing is converted: write "
                f"the factor as a number of its own, such as {_times(units.split(b)[0], ratio)}."
            )
    for angle in (it for side in sides for it in side.arguments("sin", "cos")):
        for name in angle.names:
            unit = named[name] or name.rpartition("_")[2] * ("_" in name)
            if (ratio := units.ratio(unit, "rad")) and not _holds(angle.factors, ratio):
                raise InputError(
                    f"In {text!r}, '{name}' is in {unit}, but sin and cos take radians. Write "
                    f"{name} * pi / {math.pi / ratio:g}."
                )


def _holds(numbers: Sequence[float], ratio: float) -> bool:
    """Whether multiplying and dividing by a few of the numbers gives the ratio."""
    steps = {sign * math.log(abs(it)) for it in numbers if it for sign in (-1, 1)}
    counts = range(_MOST_NUMBERS + 1)
    groups = (it for n in counts for it in itertools.combinations_with_replacement(steps, n))
    return any(abs(sum(it) - math.log(ratio)) < _ROUNDING for it in groups)


def _times(name: str, ratio: float) -> str:
    if ratio == 1:
        return "/ 1000"
    return f"{name} * {ratio:.5g}" if ratio > 1 else f"{name} / {1 / ratio:.5g}"
