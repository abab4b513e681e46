"""Headers above columns that spaces align, whose names may hold spaces and span lines."""

import re
from collections import Counter
from typing import NamedTuple

from intervalprop.files.text.lines import COMMENT, is_remark, is_rule
from intervalprop.files.text.numerals import is_number
from intervalprop.files.units import are_units, is_value

_WORD = r"\S+"
_PHRASE = r"\S+(?:[ \xa0]\S+)*"
# A name that overflows its column is followed by one space only, after its unit or qualifier.
_OVERFLOW = re.compile(r"(?:(?<=[)\]])|(?<=\d)) (?=[^\W\d])")


class _Piece(NamedTuple):
    text: str
    start: int
    end: int


def with_plain_header(lines: list[str], phrases: bool) -> list[str]:
    """The lines with such a header rewritten as one line of quoted names, if there is one.

    With `phrases`, the cells of the data may hold single spaces too.
    """
    first, columns = _first_data(lines, _PHRASE if phrases else _WORD)
    stop = first
    while stop and _is_below_header(lines[stop - 1]):
        stop -= 1
    start = stop
    while start and lines[start - 1].strip() and not is_rule([lines[start - 1]]):
        start -= 1
    if start == stop or len(columns) < 2 or '"' in lines[stop - 1]:
        return lines
    if mark := COMMENT.match(lines[stop - 1].lstrip()):
        names = _split(lines[stop - 1].lstrip()[mark.end() :], len(columns))
        return [*lines[: stop - 1], f"# {quoted(names)}", *lines[stop:]] if names else lines
    names, height = _stacked(lines[start:stop], columns)
    if not names:
        return lines
    return ["\n"] * (stop - height) + [quoted(names)] + ["\n"] * (height - 1) + lines[stop:]


def phrases_in(line: str) -> list[str]:
    return re.findall(_PHRASE, line)


def quoted(names: list[str]) -> str:
    return " ".join('"' + name.replace('"', '""') + '"' for name in names) + "\n"


def _pieces(line: str, pattern: str) -> list[_Piece]:
    return [_Piece(it[0], *it.span()) for it in re.finditer(pattern, line.expandtabs())]


def _first_data(lines: list[str], cell: str) -> tuple[int, list[_Piece]]:
    """The first line of the data, and the cells of its first full row."""
    rows = {}
    for index, line in enumerate(lines):
        words = re.findall(cell, line)
        numbers = sum(map(is_number, words))
        valued = 2 * numbers == len(words) or all(map(is_value, words))
        labelled = valued and is_number(words[0] if words else "")
        if (2 * numbers > len(words) or labelled) and not (
            is_remark(words) or COMMENT.match(words[0])
        ):
            rows[index] = len(words)
    if not rows:
        return 0, []
    width = Counter(rows.values()).most_common(1)[0][0]
    first = full = next(index for index, count in rows.items() if count == width)
    while first and (first - 1 in rows or is_number((lines[first - 1].split() or [""])[0])):
        first -= 1
    return first, _pieces(lines[full], cell)


def _is_below_header(line: str) -> bool:
    words = re.findall(r"\[[^\]]*\]|\S+", COMMENT.sub("", line.strip(), count=1))
    return is_rule([line]) or not words or (are_units(words) and all(map(_is_bracketed, words)))


def _is_bracketed(word: str) -> bool:
    return word[0] in "[("


def _split(line: str, width: int) -> list[str]:
    """The names in one line, if wide gaps part them, or gaps and the ends of their units."""
    names = phrases_in(line)
    if len(names) < width:
        names = [name for phrase in names for name in _OVERFLOW.split(phrase)]
    return names if len(names) == width else []


def _stacked(lines: list[str], columns: list[_Piece]) -> tuple[list[str], int]:
    """The names in the last of these lines and in those above it that line up, and their count."""
    words, phrases = lines[-1].split(), _pieces(lines[-1], _PHRASE)
    if len(lines) > 1 and are_units(words) and len(lines[-2].split()) == len(columns):
        return [], 0  # Plain names over a row of units.
    plain = len(words) == len(set(words)) == len(columns) and len(phrases) in (1, len(columns))
    if plain and not any(word.startswith("@") for word in words):
        return ([] if are_units(words) or any(map(is_number, words)) else words), 1
    rows: list[list[str]] = []
    for line in reversed(lines):
        if not (cells := _split(line, len(columns)) or _placed(line, columns)):
            break
        rows.insert(0, cells)
    if len(rows) > 1 and are_units(rows[-1]):
        rows[-1] = [f"[{unit.strip('[]()')}]" if unit else "" for unit in rows[-1]]
    elif len(rows) > 1 and len(set(rows[-1])) == 1 and not rows[-1][0].startswith("@"):
        return [], 0  # One word in every column is a run that failed.
    full = [_joined(parts) for parts in zip(*rows, strict=True)]
    short = [re.sub(r" @ ?Loc \d+$", "", name) for name in full]
    names = [a if short.count(a) == 1 else b for a, b in zip(short, full, strict=True)]
    return names if all(names) else [], len(rows)


def _placed(line: str, columns: list[_Piece]) -> list[str]:
    """The phrases of a line, each over one column. A line that begins at the margin is a title."""
    phrases, cells = _pieces(line, _PHRASE), [""] * len(columns)
    if len(phrases) == 1 and phrases[0].start < 2:
        return []
    for text, start, end in phrases:
        gaps = [max(it.start - end, start - it.end) for it in columns]
        nearest = gaps.index(min(gaps))
        if cells[nearest] or sum(gap < 0 for gap in gaps) > 1:
            return []
        cells[nearest] = text
    return cells


def _joined(parts: tuple[str, ...]) -> str:
    return re.sub(r"(?<=[-_])\n", "", "\n".join(filter(None, parts))).replace("\n", " ")
