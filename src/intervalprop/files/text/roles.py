"""The words by which a column says which part of a range it holds."""

import re
from collections.abc import Sequence
from enum import Enum


class Role(Enum):
    VALUE = "value"  # A number, or a whole range in one cell.
    RANGE = "range"  # Only a whole range: one number could be its width, or half of that.
    LOWER = "lower end"
    UPPER = "upper end"
    TOLERANCE = "tolerance"
    MINUS = "tolerance below"
    PLUS = "tolerance above"
    DEVIATION = "lower deviation"  # Signed, as on a drawing.


_WORDS = {
    "value": "nominal nom value val mean centre center mid midpoint central base baseline default "
    "typ typical target nennwert nennmass wert",
    "range": "range interval bounds limits bereich intervall",
    "lower": "lower min minimum minimal lo low lowest lb lsl from least smallest inf von unten",
    "upper": "upper max maximum maximal hi high highest ub usl to greatest largest sup bis oben",
    "tolerance": "tol tolerance tolerances toleranz tolérance ± pm plusminus halfwidth",
    "minus": "minus neg negative - below",
    "plus": "plus pos positive + above",
    "deviation": "dev deviation",
    "percent": "% pct percent percentage perc",
    "relative": "rel relative",
    "filler": "bound limit end abs absolute of",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_ROLES = {
    frozenset(meanings.split()): role
    for role, spellings in {
        Role.VALUE: ["", "value"],
        Role.RANGE: ["range", "lower upper"],
        Role.LOWER: ["lower", "lower range"],
        Role.UPPER: ["upper", "upper range"],
        Role.TOLERANCE: ["tolerance", "plus minus", "plus minus tolerance"],
        Role.MINUS: ["minus", "minus tolerance", "lower tolerance", "minus deviation"],
        Role.PLUS: [
            "plus",
            "plus tolerance",
            "upper tolerance",
            "plus deviation",
            "upper deviation",
        ],
        Role.DEVIATION: ["lower deviation"],
    }.items()
    for meanings in spellings
}
OFFSETS = (Role.TOLERANCE, Role.MINUS, Role.PLUS, Role.DEVIATION)


def words(label: str) -> list[str]:
    """The words and signs of a label. A hyphen between words only parts them."""
    label = re.sub(r"\+ ?/? ?[-\u2212]", "±", label).replace("\u2212", "-")
    label = re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z]{2})|(?<=\w)-(?=\w)| - (?=\w)", " ", label)
    return re.findall(r"[^\W_]+|[±+%-]", re.sub(r"(?i:(half)[ _](width))", r"\1\2", label))


def role(found: Sequence[str]) -> tuple[Role, float] | None:
    """What these words mean together, and the share of the value that 1 stands for, or 0."""
    meanings = {_MEANINGS.get(word.casefold(), word) for word in found} - {"filler"}
    share = 0.01 if "percent" in meanings else float("relative" in meanings)
    meanings -= {"percent", "relative"}
    if not all(word.casefold() in _MEANINGS for word in found):
        return None
    known = _ROLES.get(frozenset(meanings - {"value"} or meanings))
    return (known, share) if known and (not share or known in OFFSETS) else None


def is_role(label: str) -> bool:
    """Whether a label such as `min` or `Tol. (%)` says nothing but a role."""
    return len(label) < 40 and label != "-" and bool(found := words(label)) and bool(role(found))
