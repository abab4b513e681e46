"""Choose the delimiter of a text table, and split its lines into cells."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from intervalprop.files.text import aligned, exports
from intervalprop.files.text.header import Layout, find_layout
from intervalprop.files.text.lines import Row, is_blank
from intervalprop.files.text.numerals import is_number
from intervalprop.files.units import is_value

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_OPEN = re.compile(r"^\s*[\[(]\s*[-+]?[\d.][\d.,eE+-]*;?\s*$")
_CLOSES = re.compile(r"\s*[-+]?[\d.][^\[\]()]*[\])]")
_MAY_BE_CUT = re.compile(r"[\[(±]|\+/-|\.\.")
_GLUED = re.compile(r"(?<=[ED][-+]\d\d)(?=-\d\.)")  # Fortran leaves no room for a minus sign.
_SIGNS = ("±", "+/-", "..")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    padded_quotes: bool  # Spaces stand between a delimiter and an opening quote.
    vectors: bool = False  # Parentheses only group numbers, and count as spaces.
    phrases: int = 0  # If cells hold single spaces, the number of cells that wider gaps part.

    def rows(self, lines: Iterable[str], first: int, strict: bool) -> Iterator[tuple[Row, int]]:
        """Each row, numbered by the line it starts on, and the count of lines consumed so far."""
        spaced = self.delimiter == SPACES
        reader = csv.reader(
            (self.spaced_out(_GLUED.sub(" ", line)) for line in lines) if spaced else lines,
            delimiter=self.delimiter,
            skipinitialspace=spaced or self.padded_quotes,
            strict=strict and not self.padded_quotes,
        )
        consumed = 0
        for cells in reader:
            if _MAY_BE_CUT.search("".join(cells)):
                cells = _rejoined(cells, self.delimiter)
            yield (first + consumed, cells), reader.line_num
            consumed = reader.line_num

    def filled_rows(self, lines: list[str]) -> list[Row]:
        return [row for row, _ in self.rows(lines, 1, strict=False) if not is_blank(row[1])]

    def spaced_out(self, line: str) -> str:
        if line.startswith("(("):  # Fluent's title of a curve, whose quotes end in a parenthesis.
            return line.replace('"', "").strip()
        if self.vectors and '"' not in line:
            line = line.replace("(", " ").replace(")", " ")
        if (
            self.phrases
            and '"' not in line
            and len(cells := aligned.phrases_in(line)) == self.phrases
        ):
            line = aligned.quoted(cells)
        return line.replace("\t", " ").strip()


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """The cells, with a range that the delimiter cut apart made whole: [1.2, 1.6] or 1.4 ± 0.2."""
    whole: list[str] = []
    for cell in cells:
        if whole and _OPEN.search(whole[-1]) and _CLOSES.match(cell):
            whole[-1] += delimiter + cell
        elif delimiter == SPACES and whole and (cell in _SIGNS or whole[-1].endswith(_SIGNS)):
            whole[-1] += cell if is_value(whole[-1]) else f" {cell}"
        else:
            whole.append(cell)
    return whole


def sniff(lines: list[str], wanted: Sequence[str] = ()) -> tuple[Dialect, Layout] | None:
    """The dialect under which the first lines make the best table; None if they are blank."""
    options = [found for dialect in _dialects(lines) if (found := _tried(dialect, lines, wanted))]
    if not options:
        raise csv.Error("a cell is too long, or a quote is never closed")
    _, dialect, layout, rows = max(options, key=lambda option: option[0])
    if dialect.delimiter == SPACES and rows and (misfits := _misfits(layout, rows)):
        counts = Counter(len(aligned.phrases_in(lines[number - 1])) for number, _ in rows)
        gapped = _tried(replace(dialect, phrases=counts.most_common(1)[0][0]), lines, wanted)
        if gapped and gapped[2].numeric and _misfits(*gapped[2:]) < misfits:
            _, dialect, layout, rows = gapped
    return (dialect, layout) if rows else None


def _dialects(lines: list[str]) -> Iterator[Dialect]:
    if exports.has_vectors(lines):
        yield Dialect(SPACES, False, vectors=True)
        return
    text = "".join(lines)
    for delimiter in filter(text.__contains__, _DELIMITERS[:-1]):
        mark = re.escape(delimiter)
        yield Dialect(delimiter, bool(re.search(f'(?:^|{mark}) +"|" +{mark}', text, re.MULTILINE)))
    yield Dialect(SPACES, False)


def _tried(
    dialect: Dialect, lines: list[str], wanted: Sequence[str]
) -> tuple[tuple[float, ...], Dialect, Layout, list[Row]] | None:
    if spaced := dialect.delimiter == SPACES:
        rewritten = exports.with_plain_header(lines)
        plain = rewritten is not lines
        lines = rewritten if plain else aligned.with_plain_header(lines, bool(dialect.phrases))
    try:
        rows = dialect.filled_rows(lines)
    except csv.Error:  # A wide table is one overlong cell under the wrong delimiter.
        return None
    if not rows:
        return (math.inf,), dialect, Layout([], None, 1, []), rows
    layout = find_layout(rows, spaced, wanted)
    if dialect.delimiter == "," and layout.header_row is None:
        layout = replace(layout, problem=layout.problem or _doubt(layout, rows))
    return _merit(dialect, layout, rows), dialect, layout, rows


def _misfits(layout: Layout, rows: list[Row]) -> float:
    """How many rows of data are not as long as the header; all of them, if there is none."""
    if layout.header_row is None or layout.problem:
        return math.inf
    end = 0 if 0 in layout.numeric else -1
    data = [cells for number, cells in rows if number >= layout.data_row and is_number(cells[end])]
    return sum(len(cells) != len(layout.labels) for cells in data)


def _merit(dialect: Dialect, layout: Layout, rows: list[Row]) -> tuple[float, ...]:
    """Rank a reading. On a tie the earlier delimiter wins, so 1,5;2,5 has two cells."""
    data = [cells for number, cells in rows if number >= layout.data_row]
    width = len(layout.labels)
    named = layout.header_row is not None
    if named and width == 1:  # "a,b" over "1,2" is no column of decimal commas.
        named = not any(delimiter in layout.labels[0] for delimiter in _DELIMITERS[:-1])
        named = named and all(is_number(cells[0]) for cells in data if "," in cells[0])
    fitting = sum(len(cells) >= width and is_blank(cells[width:]) for cells in data)
    digits = (
        0 if named else sum(len(c.strip()) + 1 for cells in data for c in cells if is_number(c))
    )
    # Tabs that only align the columns leave rows of uneven length.
    enough = 0.9 if dialect.delimiter == "\t" else 0.5
    return (
        bool(layout.numeric),
        named and width > 1,
        named and 2 * fitting > len(data),
        width > 1,
        digits,
        fitting >= enough * len(data),
    )


def _doubt(layout: Layout, rows: list[Row]) -> str:
    """Why comma-separated rows without a header might be something else, if they might."""
    data = [cells for number, cells in rows if number >= layout.data_row]
    lines = [",".join(cells) for cells in data]
    remedy = "Give the columns names in a header row."
    # No program writes the integers -0 or 05, but they are halves of -0,3 and 1,05.
    if all(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", line) for line in lines) and any(
        re.search(r"^-0,|,0\d|[eE]", line) for line in lines
    ):
        return f"row {layout.data_row} could be two columns or one with a decimal comma. {remedy}"
    if len(data) > 1 and "." in lines[1]:
        cells = data[0][1:] if data[0][0] == "" else data[0]
        if cells == [str(i) for i in range(len(cells))]:  # What pandas calls unnamed columns.
            return f"row {layout.data_row} counts 0, 1, ... and could be a header or data. {remedy}"
    return ""
