"""Columns that say whether a run succeeded."""

import re

import numpy as np

from intervalprop.data.screening.column import Column

_STATUS = re.compile(r"((run|job|solver?|solution|sim|update|convergence) )?status|exit ?flag")
_TRUE_IF_GOOD = re.compile(
    r"(is |has )?(converged|convergence|success(ful)?|succeeded|ok|solved|valid|done)"
)
_ZERO_IF_GOOD = re.compile(
    r"(exit|return|error|err) ?code|exit status|rc|ierr|failed|diverged|crashed|errors?"
)
_BAD = re.compile(
    r".*(fail|error|diverg|abort|kill|crash|cancel|time ?out|timed out|(not|non|no|un)[ _-]?conv|"
    r"unsolved|not solved|incomplete|invalid|unsuccess|pending|running|queued|"
    r"out.of.(date|memory)).*",
    re.IGNORECASE | re.DOTALL,
)
_GOOD = re.compile(r"ok|done|success\w*|converged|completed?|finished|solved|no errors?", re.I)
_YES, _NO = ("1", "yes", "y", "t", "ja"), ("0", "no", "n", "f", "nein")


def is_status(name: str) -> bool:
    return any(it.fullmatch(name) for it in (_STATUS, _TRUE_IF_GOOD, _ZERO_IF_GOOD))


def failures(column: Column, rows: np.ndarray) -> np.ndarray | None:
    """The runs that this column says failed; None if it is no status. `rows` have results."""
    name = column.plain_name
    named = is_status(name)
    if column.rows != len(rows) or not column.is_scalar or not (named or column.words is not None):
        return None
    if not named and not 0 < len(column.counted_words(rows)) < 10:
        return None
    if column.variable and (column.variable.lower[column.finite] % 1).any():
        return None
    levels, codes, counts = _levels(column, rows)
    if not named and not all(_GOOD.fullmatch(it) or _BAD.fullmatch(it) for it in levels if it):
        return None
    if any(level.startswith("pass") for level in levels):  # A verdict on the design, not the run.
        return np.zeros(len(rows), bool)
    worded = [it for it in levels if it[:1].isalpha() and it not in _YES + _NO]
    if len(worded) > 1 and not any(_GOOD.fullmatch(it) or _BAD.fullmatch(it) for it in worded):
        return None  # Such as open and closed.
    usual = levels[int(counts.argmax())]
    return np.array([_is_bad(level, name, usual) for level in levels])[codes]


def _levels(column: Column, rows: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    known: dict[str, int] = {}
    codes = np.array([known.setdefault(it.casefold(), len(known)) for it in column.texts.tolist()])
    return list(known), codes, np.bincount(codes[rows], minlength=len(known))


def _is_bad(level: str, name: str, usual: str) -> bool:
    if _BAD.fullmatch(level) and not _GOOD.fullmatch(level):
        return True
    if _TRUE_IF_GOOD.fullmatch(name):
        return level in _NO
    is_code = re.fullmatch(r"-?\d+", level) is not None
    if _ZERO_IF_GOOD.fullmatch(name):
        return level in _YES or (is_code and level != "0")
    return is_code and level != usual
