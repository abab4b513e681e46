"""What a column that the user did not name is: an input, or only a record of the run."""

import re
from enum import Enum

import numpy as np

from intervalprop.data.screening.column import Column
from intervalprop.data.screening.trend import Inputs, Values, errors
from intervalprop.files.coordinates import counts_rows


class Kind(Enum):
    NUMBER = "an input"
    CATEGORY = "a category"
    RUN_NUMBER = "run number"
    LABEL = "label"
    DATE = "date"
    STATUS = "status"
    RECORD = "solver's record"
    RESULT = "another result"
    CONSTANT = "constant"
    EMPTY = "empty"
    UNFIT = "not one value for each run"


_MOST_JUDGED = 100_000
_RUN = (
    "run|case|sim|simulation|job|trial|sample|eval|evaluation|design|design point|dp|doe|exp|"
    "experiment|test|row|line|point|iteration|variant|config|task|array task|record|serial|"
    "lauf|versuch|fall|variante|essai|calcul|caso|prova|ensayo"
)
_NUMBER = "id|no|nr|num|number|nummer|idx|index|order|#|№"
_RUN_NUMBER = re.compile(
    rf"({_RUN})s? ?({_NUMBER})?|(std |lfd |s |sl |# )?({_NUMBER})|.* id|unnamed \d+|номер|序号|编号"
)
_LABEL = re.compile(
    rf"(({_RUN}) )?(name|label|title|tag|id|uuid|hash)|(.* )?(notes?|comments?|remarks?|messages?|"
    r"description|reason|file|filename|path|folder|directory|dir|version|commit)|interface|user|"
    r"username|author|engineer|analyst|operator|owner|(run |checked )?by|who|host|hostname|machine|"
    r"computer|node|queue|partition|cluster|project|study|campaign|batch|retain(ed)?( data)?|"
    r"bemerkung|kommentar|bearbeiter"
)
_DATE_NAME = re.compile(
    r"(.* )?(date|datum|datetime|timestamp|time stamp)|when|created|modified|"
    r"(started|finished|submitted|completed)( at| on)?"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(\w+,? )?(\d{{1,4}}([-/.])\d\d?\3\d{{2,4}}|\d{{4}}([-/.])\d\d?\4\d|\d\d?:\d\d|"
    rf"{_MONTH}\.?[ -]+\d|\d\d?\.?[ -]?{_MONTH}[ ,-]*\d).*",
    re.IGNORECASE,
)
_MEASURED = re.compile(
    r"\W{0,2}\d*[.,]\d+(\W.*|\D*)|[-+]?\d+ \D+"
)  # A number, with something after it.
_RECORD = re.compile(
    r"(wall|cpu|run|solve|solver|solution|elapsed|compute|computation|clock) ?(clock )?"
    r"(time|hours|seconds)( [a-z]{1,4})?|elapsed( \w+)?|seconds|rechenzeit|memory( \w+)?|"
    r"(final )?residual"
)
_WHOLE_RECORD = re.compile(
    r"(n |num |solver |newton )?(iterations|iters?|niter|cores|cpus|threads|procs)|(random )?seed|"
    r"attempts?|retries"
)


def kind_of(column: Column, good: np.ndarray) -> Kind:
    """Judged on the `good` rows. A run number that only its values betray is still a NUMBER."""
    if column.rows != len(good):
        return Kind.UNFIT
    name, count, words = column.plain_name, int(good.sum()), column.counted_words(good)
    numbers = int((column.finite & good).sum())
    if not numbers and not words:
        return Kind.NUMBER if column.problem else Kind.EMPTY
    sample = list(words)[:50]
    if _DATE_NAME.fullmatch(name) or 2 * sum(bool(_DATE.fullmatch(it)) for it in sample) > len(
        sample
    ):
        return Kind.DATE
    counts = _RUN_NUMBER.fullmatch(name) and not words
    if _LABEL.fullmatch(name) and column.is_scalar and not (counts or _is_measured(column, good)):
        return Kind.LABEL
    if column.problem:
        return Kind.LABEL if _RUN_NUMBER.fullmatch(name) else Kind.NUMBER
    values = column.numbers.lower[column.finite & good]
    worded = column.is_scalar and words.total() > 0.1 * count
    if not numbers or (worded and _few(len(np.unique(values)), count)):
        return _kind_of_text(column, good)
    if _RECORD.fullmatch(name) or (_WHOLE_RECORD.fullmatch(name) and not (values % 1).any()):
        return Kind.RECORD
    if column.is_scalar and _are_dates(values, name):
        return Kind.DATE
    whole = numbers == 1 or numbers >= 0.9 * count
    if count > 1 and whole and column.numbers.exact and (values == values[:1]).all():
        return Kind.RUN_NUMBER if _RUN_NUMBER.fullmatch(name) else Kind.CONSTANT
    return Kind.NUMBER


def _is_measured(column: Column, good: np.ndarray) -> bool:
    """Whether it has fractions, which no label has."""
    return bool(column.variable and (column.variable.lower[column.finite & good] % 1).any())


def _few(levels: int, runs: int) -> bool:
    return levels <= min(runs / 2, 100)


def _kind_of_text(column: Column, good: np.ndarray) -> Kind:
    good = good & (np.cumsum(good) <= _MOST_JUDGED)
    count, levels = int(good.sum()), column.levels(good)
    if 2 * np.count_nonzero(column.texts[good] != "") < count:
        return Kind.LABEL
    if not _few(len(levels), count):
        measured = 2 * sum(bool(_MEASURED.fullmatch(it)) for it in levels[:50]) > len(levels[:50])
        return (
            Kind.NUMBER if measured and not _RUN_NUMBER.fullmatch(column.plain_name) else Kind.LABEL
        )
    if len(levels) == 1:
        return Kind.LABEL if _RUN_NUMBER.fullmatch(column.plain_name) else Kind.CONSTANT
    return Kind.CATEGORY


def _are_dates(values: Values, name: str) -> bool:
    """As 20250301, or as seconds since 1970."""
    if not len(values) or not values.min() > 1.99e7:
        return False
    if "time" in name.split() and values.min() > 1e9 and values.max() < 3e9:
        return True
    month, day = values // 100 % 100, values % 100
    valid = (values % 1 == 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return bool(values.max() < 2.1e7 and valid.all())


def numbers_runs(column: Column, rows: np.ndarray, others: Inputs, y: Values) -> bool:
    """Whether whole numbers only tell the runs apart. `y` is NaN for the runs that failed.

    In doubt the column stays an input: then a box that lacks it is refused, and nothing is lost.
    """
    values = column.numbers.lower[rows & column.finite]
    if not column.is_scalar or (values % 1).any() or not others.shape[1] or len(values) < 2:
        return False
    steps, distinct = np.diff(values), len(np.unique(values))
    if _RUN_NUMBER.fullmatch(column.plain_name):
        likely = distinct > len(values) / 3 or (len(values) > 10 and np.mean(steps == 1) > 0.8)
        if likely and np.mean(steps > 0) > 0.8:
            return True
    else:
        counting = len(values) > 4 and distinct == len(values) and np.mean(steps == 1) > 0.7
        likely = counting or (counts_rows(values) and values.min() in (0, 1) and len(values) > 7)
    leading = column.name == column.source.names[0] and distinct == len(values) > 15
    if not (likely or leading):
        return False
    without, with_ = errors(column.numbers.lower, others, y)
    if likely:
        return with_ > 0.5 * without - 1e-4
    return without < 0.05 and with_ > 0.65 * without and values.max() < 20 * len(values)
