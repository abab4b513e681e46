"""What is `given`: equalities and inequalities over inputs and outputs."""

import dataclasses
import re

from intervalprop.errors import InputError
from intervalprop.files.text import ranges
from intervalprop.questions.formula import Formula
from intervalprop.questions.requirements import Requirement, Vocabulary

_EQUALITY = re.compile(r"([^<>=≤≥]+?)\s*==?\s*([^<>=≤≥]+?)(\s+where\s.+)?", re.IGNORECASE)


class Conditions(Vocabulary):
    """Reads each as a requirement, which here may limit an input too.

    It adds to the `extras` of the question's own vocabulary, but has formulas of its own.
    """

    kind = "condition"

    def __init__(self, vocabulary: Vocabulary) -> None:
        super().__init__(vocabulary.schema, vocabulary._offered, vocabulary._folder)
        self.extras = vocabulary.extras

    def requirement(self, text: str) -> Requirement:
        if not (found := _EQUALITY.fullmatch(text.strip())):
            return super().requirement(text)
        left, right, where = found[1], found[2], found[3] or ""
        if re.search(r"±|\+/?-", right) and ranges.is_range(right):
            low, high, unit = ranges.parse(right)
            one = super().requirement(f"{low!r} {unit} <= {left} <= {high!r} {unit}{where}")
            return dataclasses.replace(one, text=text.strip())
        try:
            one = super().requirement(f"{left} <= {right}{where}")
        except InputError as error:
            raise InputError(str(error).replace(f"{left} <= {right}", text.strip())) from None
        limit = one.limits[-1]
        if len(one.limits) > 1:  # A magnitude, whose two signs are regions apart.
            one = super().requirement(f"1 * {left} <= {right}{where}")
        limits = [limit, dataclasses.replace(limit, sign=-limit.sign)]
        return dataclasses.replace(one, text=text.strip(), limits=limits)

    def names_in(self, condition: Requirement) -> set[str]:
        own = self.schema.channels
        return {
            name
            for at in condition.channels
            for name in ([own[at]] if at < len(own) else self.formulas[at - len(own)].names)
        }

    def is_tie(self, condition: Requirement) -> bool:
        """Whether it is of inputs alone."""
        return not self.names_in(condition) & set(self.schema.channels)

    def _check_subject(self, text: str, subject: Formula) -> None:
        """An input will do."""

    def _is_modelled(self, name: str) -> bool:
        """An unknown name then gets a message of its own."""
        return True
