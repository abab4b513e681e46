"""One column or array of a file of runs."""

import dataclasses
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import Source, Variable, spelling, units
from intervalprop.files.text import ranges
from intervalprop.files.text.numerals import complaint
from intervalprop.files.variables import Survey
from intervalprop.model.arguments import level
from intervalprop.model.columns import cell_texts

_MOST_WORDS = 10_000
_NO_VALUE = re.compile(
    r"[-\u2013\u2014?.*]*|[-+]?(n/?a|nan|nan\(.*\)|inf|infinity|null|none|missing|1\.#\w+)|#.*[!?A]",
    re.IGNORECASE,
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
    def of(cls, source: Source, survey: Survey, name: str) -> "Column":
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
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spelling.bare(self.name))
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
        positions = {text: known.get(level(text), np.nan) for text in set(texts)}
        values = np.array([positions[text] for text in texts], dtype=np.float64)
        variable = Variable(self.name, values, values, exact=True)
        return dataclasses.replace(self, variable=variable, words=self.texts, problem="")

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
