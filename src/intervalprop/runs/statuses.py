"""Columns that say how a run ended, and what their values mean.

A word such as `diverged` speaks for itself. `FAIL` may judge the design and not the run, and no
convention says which exit flag is the good one. There the results decide, or else the user.
"""

import re
from dataclasses import dataclass

import numpy as np

from intervalprop.errors import InputError, counted
from intervalprop.files import Source
from intervalprop.questions.categories import level
from intervalprop.runs.columns import Column
from intervalprop.runs.options import option
from intervalprop.runs.trend import Inputs, Values, misfit

_STATUS = re.compile(
    r"((run|job|solver?|solution|sim|update|convergence) )?status|"
    r"(exit|return|conv|error|fail) ?flag|"
    r"i(fail|stat|flag|error)|ret ?code|return (status|value)"
)
_TRUE_IF_GOOD = re.compile(
    r"(is |has )?(converged|convergence|success(ful)?|succeeded|ok|solved|valid|done)"
)
_ZERO_IF_GOOD = re.compile(
    r"(exit|return|error|err) ?code|exit status|rc|ierr|failed|diverged|crashed|errors?"
)
_BAD = re.compile(
    r".*(fail|error|diverg|abort|kill|crash|cancel|time ?out|timed out|(not|non|no|un)[ _-]?conv|"
    r"unsolved|not solved|incomplete|invalid|unsuccess|pending|running|queued|"
    r"out.of.(date|memory)|fehl|abbruch|abgebrochen|nicht konv|[eé]chec|erreur).*",
    re.IGNORECASE | re.DOTALL,
)
_GOOD = re.compile(
    r"ok|done|success\w*|converged|completed?|finished|solved|no errors?|"
    r"fehlerfrei|(keine?|ohne) fehler|konvergiert|erfolgreich|fertig|sans erreur",
    re.IGNORECASE,
)
_YES, _NO = ("1", "yes", "y", "t", "ja"), ("0", "no", "n", "f", "nein")
_OF_THE_DESIGN = re.compile(r"fail(ed|s|ure)?|pass.*|invalid|n ?ok|not ok|ng", re.IGNORECASE)
_FEWEST_JUDGED = 3
# Shares of an output's spread: a trend that fits within the first follows the results, and the
# second is too small a difference between two fits to tell anything.
_SMOOTH, _SLIGHT = 0.2, 0.02


def is_status(name: str) -> bool:
    return any(it.fullmatch(name) for it in (_STATUS, _TRUE_IF_GOOD, _ZERO_IF_GOOD))


@dataclass(frozen=True)
class Status:
    """The masks are `[rows]`.

    Attributes:
        failed: The runs that surely failed.
        marked: Those that failed, unless it is their design that did.
        coded: Those with a code whose meaning is not known.
    """

    column: Column
    failed: np.ndarray
    marked: np.ndarray
    coded: np.ndarray

    @classmethod
    def of(cls, column: Column, rows: np.ndarray, of_files: bool) -> "Status | None":
        """None if the column is no status. `rows` have results, or are to get them `of_files`."""
        name = column.plain_name
        named = is_status(name)
        if column.rows != len(rows) or not column.is_scalar:
            return None
        if not named and not (
            column.words is not None and 0 < len(column.counted_words(rows)) < 10
        ):
            return None
        if column.variable and (column.variable.lower[column.finite] % 1).any():
            return None
        levels, codes = np.unique(
            [it.casefold() for it in column.texts.tolist()], return_inverse=True
        )
        telling = (_GOOD, _BAD, _OF_THE_DESIGN)
        known = [any(pattern.fullmatch(it) for pattern in telling) for it in levels]
        if not named and not all(told or not it for it, told in zip(levels, known, strict=True)):
            return None
        if not any(known) and sum(it[:1].isalpha() and it not in _YES + _NO for it in levels) > 1:
            return None  # Such as open and closed.
        bad = np.array([_is_bad(it, name) for it in levels])[codes]
        judges = np.array([_may_judge_design(it, name) for it in levels])[codes]
        if of_files and named and not any(it.startswith("pass") for it in levels):
            judges[:] = False  # The file of a run that failed may be anything.
        is_code = np.array([bool(re.fullmatch(r"-?\d+", it)) for it in levels])[codes]
        return cls(column, bad & ~judges, bad & judges, is_code & bool(_STATUS.fullmatch(name)))

    @classmethod
    def named(cls, column: Column, good: list[str]) -> "Status":
        """With the values that the user says are `good`."""
        wanted = set(map(level, good))
        failed = np.array([level(text) not in wanted for text in column.texts.tolist()])
        if failed.all():
            values = ", ".join(column.levels(failed)[:10])
            raise InputError(f"{column.name} is never {' or '.join(good)}. It takes {values}.")
        return cls(column, failed, failed & False, failed & False)

    def weighed(
        self, x: Inputs, ys: list[Values], rows: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """The runs among `rows` that failed, given their results `ys`; and notes on that."""
        failed = self._by_code(x, ys, rows) if (self.coded & rows).any() else rows & False
        marked, name = self.marked & rows, self.column.name
        if not marked.any():
            return failed, []
        rest = rows & ~marked & ~failed
        passes = any(it.lower().startswith("pass") for it in self.column.levels(rows))
        agree = marked.sum() >= _FEWEST_JUDGED and all(_agree(x, y, rest, marked) for y in ys)
        if not (passes or agree or not rest.any() or any(_is_limit(y, rest, marked) for y in ys)):
            return failed | marked, []
        good = ",".join(self.column.levels(rest)) or "VALUE"
        note = (
            f"{name} is taken to judge the design, so the {counted(int(marked.sum()), 'run')} that "
            f"it marks as failed are learnt. If the solver failed there, add "
            + option(self.column.source, "status", f"{name}={good}")
        )
        return failed, [note] * (not (passes and agree))

    def on_unknown(self, rows: np.ndarray) -> list[str]:
        """A note if the `rows`, which are learnt, differ by a word whose meaning is not known."""
        levels = self.column.levels(rows & ~self.marked)
        good = [it for it in levels if _is_good(it.casefold())]
        unknown = [it for it in levels if it not in good and any(map(str.isalpha, it))]
        if len(levels) < 2 or not unknown:
            return []
        name = self.column.name
        named = option(self.column.source, "status", f"{name}={','.join(good) or 'VALUE'}")
        return [
            f"The runs whose {name} is {' or '.join(map(repr, unknown[:5]))} are learnt, since "
            f"its meaning is not known. If some of them failed, add {named}"
        ]

    def _by_code(self, x: Inputs, ys: list[Values], rows: np.ndarray) -> np.ndarray:
        """The commonest code is the good one, unless the runs of another could be as well."""
        texts, coded = self.column.texts, self.coded & rows
        codes, counts = np.unique(texts[coded], return_counts=True)
        # A code that is negative, or that the runs without a result have, is hardly the good one.
        lost = set(texts[self.coded & ~rows].tolist())
        hopeful = np.array([it[0] != "-" and it not in lost for it in codes])
        hopeful |= not hopeful.any() or counts[hopeful].sum() < _FEWEST_JUDGED
        usual = coded & (texts == codes[(counts * hopeful).argmax()])
        for code in codes[hopeful]:
            rival = coded & (texts == code) & ~usual
            if rival.sum() >= max(_FEWEST_JUDGED, usual.sum() / 5) and any(
                _is_rival(x, y, usual, rival) for y in ys
            ):
                raise self._ambiguity(texts[usual][0], code, usual, rival)
        return coded & ~usual

    def _ambiguity(self, one: str, other: str, *runs: np.ndarray) -> InputError:
        name, source = self.column.name, self.column.source
        options = " or ".join(option(source, "status", f"{name}={it}") for it in (one, other))
        return InputError(
            f"{source.path}: {name} is {one} in {counted(int(runs[0].sum()), 'run')} and "
            f"{other} in {int(runs[1].sum())}, and their results disagree. Say which value means "
            f"success, with {options}. "
            f"If it is an input, name it with {option(source, 'inputs')}."
        )


def read_option(given: str | None, source: Source) -> tuple[str, list[str]] | None:
    """The column and its good values from `NAME=VALUE,VALUE`. None for `none`."""
    name, _, values = str(given).rpartition("=")
    if str(given).strip().lower() == "none":
        return None
    if not (values.strip() and (found := source.find(name.strip()))):
        raise InputError(
            f"{option(source, 'status')} takes a column of {source.path} and its value for a good "
            f"run, such as exitflag=1; or none. {given!r} is neither."
        )
    return found, [it.strip() for it in values.split(",")]


def looks_like_status(column: Column, others: Inputs, ys: list[Values], rows: np.ndarray) -> str:
    """The good value of an input that may be a return code: one whole number in most runs, and a
    few odd ones in runs whose results follow no trend with the rest. Otherwise ""."""
    if not column.is_scalar or not others.shape[1] or (column.numbers.lower[rows] % 1).any():
        return ""
    values = column.numbers.lower
    codes, counts = np.unique(values[rows], return_counts=True)
    usual = rows & (values == codes[counts.argmax()])
    if (
        not 1 < len(codes) <= 6
        or counts.max() < 0.6 * rows.sum()
        or codes[counts.argmax()] not in (0, 1)
    ):
        return ""
    with_it = np.c_[others, values]
    rough = any(misfit(with_it, y, rows) > 3 * misfit(others, y, usual) + 5 * _SLIGHT for y in ys)
    return f"{codes[counts.argmax()]:g}" if rough else ""


def _is_good(level: str) -> bool:
    return bool(_GOOD.fullmatch(level)) or level.startswith("pass")


def _is_bad(level: str, name: str) -> bool:
    if _is_good(level):
        return False
    if _BAD.fullmatch(level) or _OF_THE_DESIGN.fullmatch(level):
        return True
    if _TRUE_IF_GOOD.fullmatch(name):
        return level in _NO
    is_code = re.fullmatch(r"-?\d+", level) is not None
    return bool(_ZERO_IF_GOOD.fullmatch(name)) and (level in _YES or (is_code and level != "0"))


def _may_judge_design(level: str, name: str) -> bool:
    return bool(_OF_THE_DESIGN.fullmatch(level) or re.fullmatch(r"(is )?(ok|valid|failed)", name))


def _agree(x: Inputs, y: Values, one: np.ndarray, other: np.ndarray) -> bool:
    """Whether one trend serves both sets of runs about as well as it serves the first."""
    alone = misfit(x, y, one)
    return alone < _SMOOTH and misfit(x, y, one | other) < 2 * alone + _SLIGHT


def _is_rival(x: Inputs, y: Values, usual: np.ndarray, other: np.ndarray) -> bool:
    """Whether the other runs tell another story, and one that is not plainly noise."""
    plausible = misfit(x, y, other) < 3 * misfit(x, y, usual) + 5 * _SLIGHT
    return plausible and not _agree(x, y, usual, other) and len(np.unique(y[other])) > 1


def _is_limit(y: Values, good: np.ndarray, marked: np.ndarray) -> bool:
    """Whether the marked runs are just those beyond a limit, to which both sets come near."""
    good, marked = y[good & np.isfinite(y)], y[marked & np.isfinite(y)]
    if min(len(good), len(np.unique(marked))) < _FEWEST_JUDGED:
        return False
    apart = np.maximum(good.min() - marked, marked - good.max())
    return bool(0 < apart.min() < np.ptp(good) / 3)
