"""Group a file's labels into variables: `NAME`, `NAME_lower`, `NAME_upper[3,4]`."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

_LABEL = re.compile(
    r"(?P<name>.+?)(?:\s*_\s*(?P<side>lower|upper))?"
    r"(?:(?<=\S)\[(?P<index>\s*\d+\s*(?:,\s*\d+\s*)*)\]|(?P<unit>\s*[\[(][^\[\]()]*[\])]))?",
    re.IGNORECASE | re.DOTALL,
)

_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}

Index = tuple[int, ...]


@dataclass
class Group:
    """The entries of one variable: for each side ("", "lower", "upper"), index and position."""

    name: str
    sides: dict[str, list[tuple[Index, int]]] = field(default_factory=dict)

    @property
    def positions(self) -> list[int]:
        return [position for side in self.sides.values() for _, position in side]


def trimmed(label: str) -> str:
    """A label without the spaces and invisible marks around it."""
    return re.sub("[\ufeff\u200b\u200e\u200f]", "", label).strip()


def narrow(text: str) -> str:
    """With plain digits, signs and brackets for the wide ones that East Asian keyboards type."""
    return text if text.isascii() else text.translate(_NARROW)


def folded(name: str) -> str:
    """The form in which names are compared when their exact spellings differ."""
    return "".join(unicodedata.normalize("NFKC", trimmed(name)).casefold().split())


def indexed(name: str, index: Index) -> str:
    """The column label of one element of an array."""
    return f"{name}[{','.join(map(str, index))}]" if index else name


def group(labels: Iterable[tuple[int, str]]) -> dict[str, Group]:
    """Variables in file order, from positions and labels."""
    groups: dict[str, Group] = {}
    for position, label in labels:
        if match := _LABEL.fullmatch(label):
            name = match["name"] + (match["unit"] or "")
            index = tuple(map(int, match["index"].split(","))) if match["index"] else ()
            sides = groups.setdefault(name, Group(name)).sides
            sides.setdefault((match["side"] or "").lower(), []).append((index, position))

    # Halves that differ only in spelling, such as Load_lower and load_upper, belong together.
    halves: dict[str, list[Group]] = {}
    for found in groups.values():
        if set(found.sides) in ({"lower"}, {"upper"}):
            halves.setdefault(folded(found.name), []).append(found)
    for pair in halves.values():
        if len(pair) == 2 and pair[0].sides.keys() != pair[1].sides.keys():
            pair[0].sides.update(groups.pop(pair[1].name).sides)
    return groups


def parts(
    groups: Iterable[Group], labels: Sequence[str], unnamed: Iterable[int]
) -> dict[str, Group]:
    """Each side of each variable, and each repeated column, by itself. Spaces keep names apart."""
    found: list[tuple[str, list[tuple[Index, int]]]] = [("#", [((), it)]) for it in unnamed]
    for whole in groups:
        for side, members in whole.sides.items():
            if any(index for index, _ in members):
                found.append((f"{whole.name}_{side}" if side else whole.name, members))
            else:
                found += [(labels[member[1]], [member]) for member in members]
    result: dict[str, Group] = {}
    for label, members in sorted(found, key=lambda part: part[1][0][1]):
        while label in result:
            label += " "
        result[label] = Group(label, {"": members})
    return result


def vector(name: str, components: Sequence[Group]) -> Group:
    """One array of these scalars."""
    whole = Group(name)
    for axis, component in enumerate(components):
        for side, members in component.sides.items():
            whole.sides.setdefault(side, []).extend(((*i, axis), at) for i, at in members)
    return whole


def shape(side: list[tuple[Index, int]]) -> Index:
    """The shape that a side's indices span."""
    return tuple(max(axis) + 1 for axis in zip(*(index for index, _ in side), strict=True))


def defect(found: Group, noun: str) -> str | None:
    """Why the entries do not make up one variable, if they do not."""
    name = found.name
    if "" in found.sides and len(found.sides) > 1:
        return (
            f"'{name}' is given both as an exact value and as an interval ({name}_lower, "
            f"{name}_upper). Remove or rename one of the two."
        )
    for present, absent in (("lower", "upper"), ("upper", "lower")):
        if set(found.sides) == {present}:
            return (
                f"{noun} '{name}_{present}' has no matching '{name}_{absent}'. "
                "Add it, or drop the suffix if the value is exact."
            )
    for side, members in found.sides.items():
        label = f"{name}_{side}" if side else name
        seen: set[Index] = set()
        for index, _ in members:
            if index in seen:
                return f"duplicate {noun} '{indexed(label, index)}'. Remove or rename one."
            seen.add(index)
        if len({len(index) for index in seen}) > 1:
            return f"the {noun}s of '{label}' differ in their number of indices. Rename the extras."
        if math.prod(extent := shape(members)) != len(seen):
            grid = itertools.product(*(range(min(size, len(seen) + 1)) for size in extent))
            gap = next(index for index in grid if index not in seen)
            return f"{noun} '{indexed(label, gap)}' is missing. Add it; indices count from 0."
    return None


def column_labels(shapes: dict[str, Index]) -> list[str]:
    """The header of a table that holds arrays of these shapes in each row."""
    return [
        indexed(name, index)
        for name, extent in shapes.items()
        for index in itertools.product(*map(range, extent))
    ]
