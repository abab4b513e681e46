"""Numbers as a reader sees them. A bound is rounded outwards, and a margin down."""

import decimal
import math

import numpy as np

DOWN, NEAREST, UP = decimal.ROUND_FLOOR, decimal.ROUND_HALF_EVEN, decimal.ROUND_CEILING


def number(value: float, digits: int = 4, rounding: str = NEAREST) -> str:
    """Without an exponent while that stays short, and then with a multiple of three."""
    if not math.isfinite(value):
        return str(value)
    if 10**digits <= abs(value) < 1e6:
        digits = len(str(int(abs(value))))
    # Through 14 digits, or 0.1 + 0.2 would round up to 0.3001.
    short = decimal.Context(digits, rounding).create_decimal(f"{value + 0.0:.14g}").normalize()
    power = 0 if -4 <= short.adjusted() < 6 else short.adjusted() // 3 * 3
    return f"{short.scaleb(-power):f}e{power}" if power else f"{short:f}"


def resolving(lower: float, upper: float, least: int = 4) -> int:
    """Enough digits to show how wide a narrow range is."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    if not 1e-14 * size < width < math.inf:
        return least
    return max(least, min(14, least - 1 + int(math.log10(size / width))))


def within(value: float, lower: float, upper: float) -> str:
    """With the digits of a range, in which next to nothing is zero."""
    return number(value * (abs(value) > 1e-5 * (upper - lower)), resolving(lower, upper))


def outwards(lower: float, upper: float) -> tuple[str, str]:
    return end(lower, -1, lower, upper), end(upper, 1, lower, upper)


def end(value: float, sign: int, lower: float, upper: float) -> str:
    """A bound, with the digits of its range, and without the noise of arithmetic around zero."""
    is_noise = abs(value) < 1e-13 * (upper - lower) < math.inf
    return number(0.0 if is_noise else value, resolving(lower, upper), UP if sign > 0 else DOWN)


def probabilities(lower: float, upper: float) -> tuple[str, str]:
    return probability(lower, DOWN), probability(upper, UP)


def probability(value: float, rounding: str = NEAREST) -> str:
    short = decimal.Decimal(number(value if value > 1e-99 or rounding == UP else 0, 2, rounding))
    return f"{short.normalize():e}" if 0 < short < 1e-3 else f"{short:f}"


def percent(share: float) -> str:
    """Rounded down, to a tenth."""
    return f"{np.floor(round(1000 * share, 9)) / 10:,.1f}%"


def input_value(value: float, category: list[str] | None, digits: int = 6) -> str:
    """A category shows as its value."""
    return category[round(value)] if category else number(value, digits)


def input_range(lower: float, upper: float, category: list[str] | None) -> str:
    if category:
        return ", ".join(category[round(lower) : round(upper) + 1])
    ends = (input_value(end, category, resolving(lower, upper, 5)) for end in (lower, upper))
    return " to ".join(dict.fromkeys(ends))


def aligned(rows: list[list[str]]) -> list[str]:
    """The lines of an indented table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows]
