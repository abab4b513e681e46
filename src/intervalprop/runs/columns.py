"""One column of a table of runs, and whether it is an input or only a record of the run."""

import dataclasses
import re
from collections import Counter
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import Source, Variable, names, units
from intervalprop.files.coordinates import counts_rows
from intervalprop.files.source import Unchecked
from intervalprop.files.text import ranges
from intervalprop.files.text.numerals import complaint, is_number
from intervalprop.questions.categories import find, level
from intervalprop.questions.columns import cell_texts
from intervalprop.runs.trend import Inputs, Values, errors

_MOST_WORDS = 10_000
_NO_VALUE = re.compile(
    r"[-\u2013\u2014?.*]*|[-+]?(n/?a|nan|nan\(.*\)|inf|infinity|null|none|missing|1\.#\w+)|#.*[!?A]",
    re.IGNORECASE,
)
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


@dataclass(frozen=True)
class Column:
    """`variable` is None if there is a `problem`; `words` is the text where numbers are not."""

    source: Source
    name: str
    variable: Variable | None
    words: np.ndarray | None
    problem: str

    @classmethod
    def of(cls, source: Source, survey: Unchecked, name: str) -> "Column":
        variable, problem = survey.variables.get(name), survey.problems.get(name, "")
        return cls(source, name, variable, survey.words.get(name), problem)._with_typed_units()

    @property
    def numbers(self) -> Variable:
        if self.variable is None:
            raise InputError(self.problem)
        return self.variable

    @property
    def rows(self) -> int:
        if self.variable is None:
            return 0 if self.words is None else len(self.words)
        return len(self.variable.lower)

    @property
    def is_scalar(self) -> bool:
        return self.variable is None or (self.variable.exact and self.variable.lower.ndim == 1)

    @cached_property
    def plain_name(self) -> str:
        """In lower case, without its unit, and with one space between its words."""
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", names.bare(self.name))
        return " ".join(re.findall(r"[^\W_]+|[#№]", name.casefold()))

    @cached_property
    def finite(self) -> np.ndarray:
        if (variable := self.variable) is None:
            return np.zeros(self.rows, bool)
        ends = [variable.lower] if variable.exact else [variable.lower, variable.upper]
        return np.all([np.isfinite(end).reshape(self.rows, -1).all(axis=1) for end in ends], axis=0)

    @cached_property
    def texts(self) -> np.ndarray:
        values = self.variable.lower if self.variable else np.full(self.rows, np.nan)
        return cell_texts(values, self.words)

    def counted_words(self, rows: np.ndarray) -> Counter[str]:
        """The text in these rows, other than marks for a missing value."""
        found = Counter([] if self.words is None else self.words[rows & ~self.finite].tolist())
        if len(found) > _MOST_WORDS:  # Labels, among which a few such marks make no difference.
            return found
        return Counter({word: n for word, n in found.items() if not _NO_VALUE.fullmatch(word)})

    def levels(self, rows: np.ndarray) -> list[str]:
        """The different values in these rows, each in its commonest spelling."""
        spellings: dict[str, str] = {}
        for text, _ in Counter(self.texts[rows].tolist()).most_common():
            if text.casefold() == "none" or not _NO_VALUE.fullmatch(text):
                spellings.setdefault(level(text), text)
        return [spellings[key] for key in sorted(spellings)]

    def as_category(self, levels: list[str]) -> "Column":
        """With each value's position among the levels as its number."""
        known, texts = {level(it): i for i, it in enumerate(levels)}, self.texts.tolist()
        positions = {text: known.get(level(text)) for text in set(texts)}
        positions |= {it: find(self.name, it, levels) for it, at in positions.items() if at is None}
        values = np.array([positions[text] for text in texts], dtype=np.float64)
        variable = Variable(self.name, values, values, exact=True)
        return dataclasses.replace(self, variable=variable, words=self.texts, problem="")

    def cell(self, row: int) -> float | str:
        """A scalar's number, or else its word, or else NaN."""
        word = "" if self.words is None or self.finite[row] else self.words[row]
        return word or float(self.numbers.lower[row])

    def lack(self, row: int) -> str:
        """What a row holds in place of a number."""
        word = "" if self.words is None else self.words[row]
        if word or (self.words is not None and self.is_scalar):
            return f"{self.name} is {word[:40]!r}" if word else f"{self.name} is empty"
        ends = np.append(self.numbers.lower[row], self.numbers.upper[row])
        held = "NaN" if np.isnan(ends).any() else "infinite"
        return f"{self.name} is {held}" + " in places" * bool(np.isfinite(ends).any())

    def check_numbers(self, rows: np.ndarray) -> None:
        """Refuse cells that hold a result in a form that is not read: those runs did not fail."""
        for word in self.counted_words(rows):
            complex_ = re.fullmatch(
                r"\(?[-+]?[\d.]+(e[-+]?\d+)? ?[-+] ?[\d.e+-]+[ij]\)?", word, re.I
            )
            if word.startswith("=") or complex_ or ranges.is_range(word):
                row = self.texts.tolist().index(word)
                advice = f"{word!r} is not a plain real number. Give one, in the column's unit."
                reason = complaint(word) if word.startswith("=") else advice
                raise InputError(f"{self.source.place(self.name, (row,))}: {reason}")

    def _with_typed_units(self) -> "Column":
        """Cells such as `10 mm` are numbers, if the whole column is in that unit."""
        if self.variable is None or self.words is None or not self.is_scalar:
            return self
        own = self.variable.units.get((), "")
        if scaled := self._with_prefixes(own):
            return scaled
        if (self.finite.any() and not own) or not any(map(ranges.is_range, self.words[:200])):
            return self
        try:
            typed = {
                it: ranges.parse(it) for it in set(self.words[~self.finite]) if ranges.is_range(it)
            }
        except InputError:
            return self
        unit = own or next((it.unit for it in typed.values()), "")
        if not unit or any(
            it.lower < it.upper or units.differ(it.unit or "?", unit) for it in typed.values()
        ):
            return self
        values = self.variable.lower.copy()
        rows = np.flatnonzero([word in typed for word in self.words.tolist()])
        values[rows] = [typed[word].lower for word in self.words[rows].tolist()]
        variable = Variable(self.name, values, values, exact=True, units={(): unit})
        return dataclasses.replace(self, variable=variable)

    def _with_prefixes(self, unit: str) -> "Column | None":
        """Cells such as `4.7k` are numbers, unless so few differ that they may be a category."""
        assert self.words is not None
        typed = set(self.words[~self.finite].tolist()) - {""}
        if _few(len(typed) + len(np.unique(self.numbers.lower[self.finite])), self.rows):
            return None
        scaled = {it: ranges.unprefixed(it, unit) for it in typed if not _NO_VALUE.fullmatch(it)}
        if not scaled or not all(it != text and is_number(text) for it, text in scaled.items()):
            return None
        given = np.array([scaled.get(word, "nan") for word in self.words.tolist()], np.float64)
        values = np.where(self.finite, self.numbers.lower, given)
        variable = dataclasses.replace(self.numbers, lower=values, upper=values)
        words = np.where(np.isfinite(values), "", self.words)
        return dataclasses.replace(self, variable=variable, words=words)


class Kind(Enum):
    NUMBER = "an input"
    CATEGORY = "a category"
    RUN_NUMBER = "run number"
    LABEL = "label"
    DATE = "date"
    STATUS = "status"
    RECORD = "solver's record"
    RESULT = "another result"
    COMPUTED = "likely a result: the other inputs fix it"
    CONSTANT = "constant"
    EMPTY = "empty"
    UNFIT = "not one value for each run"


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
    declared = column.source.is_categorical(column.name)
    worded = column.is_scalar and (declared or words.total() > 0.1 * count)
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
