"""Text tables in any encoding: comma, semicolon, tab, bar or whitespace between cells."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.store import NO_ROWS, Block, Fault, Readings, TableStore
from intervalprop.files.text import tecplot
from intervalprop.files.text.body import Body, closing_faults, is_cut_off
from intervalprop.files.text.dialect import SPACES, Dialect, sniff
from intervalprop.files.text.header import SAMPLE_ROWS, Layout, Row
from intervalprop.files.text.numerals import TextCells, from_texts, is_number, matches

BLOCK_CHARACTERS = 2_000_000
_SAMPLE_CHARACTERS = 200_000
_CUT_SHORT = "the line is cut short"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_CODE_PAGES += ["mac_roman", "cp850"]
_BLOCK_BYTES = 1 << 20


def table(path: Path, encoding: str | None = None, wanted: Sequence[str] = ()) -> TableStore:
    """Settle the encoding, the delimiter and the header; the rows are read on request."""
    encoding = checked_encoding(path, encoding) if encoding else detect_encoding(path)
    sample: list[str] = []
    with path.open(encoding=encoding, errors="replace") as stream:
        filled = size = 0
        for line in _lines(path, stream):
            sample.append(line)
            if len(line) > limits.MAX_COLUMNS:
                limits.check_columns(path, _cells_in(line))
            filled += bool(line.strip(" ,;\t\n"))
            size += len(line)
            if filled >= SAMPLE_ROWS or (filled >= 8 and size > _SAMPLE_CHARACTERS):
                break
    if tecplot.is_tecplot(sample):
        return tecplot.table(path, encoding)
    if not (found := sniff(sample, wanted)):
        raise InputError(f"{path} {NO_ROWS}")
    dialect, layout = found
    if layout.problem:
        raise InputError(f"{path}: {layout.problem}")
    if layout.units is None:
        warnings.warn(
            f"{path}: the units do not line up with the columns, so they are not checked. Give "
            "each column one unit, in square brackets, with [-] for none.",
            stacklevel=2,
        )
    above = dialect.filled_rows(sample[: layout.data_row - 1])
    return _TextTable(path, encoding, dialect, layout, above)


def _cells_in(line: str) -> int:
    """Roughly, and never too many: a decimal comma, or a space in a name, parts no cells."""
    line = re.sub(r'"[^"]*"|\[[^\[\]]*\]|\([^()]*\)', "", line)
    mark = next((it for it in "\t;|," if it in line), None)
    return line.count(mark) + 1 if mark else len(line.split())


def _lines(path: Path, stream: io.TextIOWrapper) -> Iterator[str]:
    while line := stream.readline(limits.MAX_LINE_CHARACTERS):
        if len(line) == limits.MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path} has a line beyond the limit of {limits.MAX_LINE_CHARACTERS:,} "
                "characters. Keep fields this large in an .npz or .h5 file."
            )
        yield line


class _TextTable(TextCells):
    """Arrow splits regular blocks quickly; the csv module takes those with anything unusual."""

    def __init__(
        self, path: Path, encoding: str, dialect: Dialect, layout: Layout, above: list[Row]
    ) -> None:
        super().__init__(path, layout.labels, self._read, dialect.delimiter)
        self.header_row = layout.header_row
        self.row_labels = layout.row_labels
        self.units = layout.units or ()
        self._encoding = encoding
        self._dialect = dialect
        self._layout = layout
        self._above = above

    def numbers(self, positions: Sequence[int]) -> dict[int, np.ndarray]:
        if self.whole is self:
            limits.check_bytes(self.path, limits.MAX_TEXT_BYTES)
        return super().numbers(positions)

    def readings(self, positions: Sequence[int]) -> Readings:
        if self.whole is self:
            limits.check_bytes(self.path, limits.MAX_TEXT_BYTES)
        return super().readings(positions)

    def _read(self) -> Iterator[Block]:
        """Each block waits for the next, since the faults of the last rows show only at the end."""
        held: list[Block] = []
        for block in self._split():
            yield from held[-1:]
            held = [*held[-1:], block]
        if not held:
            return
        last = held[-1]
        numbers = np.concatenate([block.rows for block in held])[-SAMPLE_ROWS:].tolist()

        def end(i: int) -> list[str]:
            cells = [cell for it in held for cell in it.columns[i][-SAMPLE_ROWS:].to_pylist()]
            return cells[-SAMPLE_ROWS:]

        worded = [i for i, column in enumerate(last.columns) if not is_number(column[-1].as_py())]
        last.faults.update(closing_faults(numbers, list(map(end, worded))))
        if not self._ends_a_line():
            fault = last.faults.get(numbers[-1])
            if fault and fault.kind == "short":
                last.faults[numbers[-1]] = Fault("cut", _CUT_SHORT, fault.remedy)
            elif not fault and is_cut_off(end(-1)):
                last.faults[numbers[-1]] = Fault("doubtful", _CUT_SHORT, "")
        yield last

    def _ends_a_line(self) -> bool:
        with self.path.open("rb") as raw:
            raw.seek(max(self.path.stat().st_size - 4, 0))
            return raw.read().rstrip(b"\0\x1a ").endswith((b"\n", b"\r"))

    def _split(self) -> Iterator[Block]:
        size = self.path.stat().st_size
        body = Body(self.path, self._layout, self._above, self._dialect.delimiter == SPACES)
        self.remarks = body.remarks
        characters = BLOCK_CHARACTERS * min(1 + len(self.labels) // 500, 16)
        with (
            self.path.open("rb") as raw,
            io.TextIOWrapper(raw, self._encoding, errors="replace") as stream,
        ):
            lines = _lines(self.path, stream)
            number = self._layout.data_row
            for _ in range(number - 1):
                next(lines, "")
            while text := stream.read(characters):
                text = (text + next(lines, "")).removesuffix("\n")
                count = text.count("\n") + 1
                if not body.order and (columns := self._split_regular(text, count)):
                    rows, body.outside = np.arange(number, number + count), False
                else:
                    columns, rows, count = self._split_any(text, lines, number, body)
                number += count
                if len(rows):
                    faults, body.faults = body.faults, {}
                    yield Block(columns, rows, min(raw.tell() / size, 1.0), faults)

    def _split_regular(self, text: str, count: int) -> list[pa.Array] | None:
        """Split a block in which every line is one complete row; else return None."""
        delimiter = self._dialect.delimiter
        if self._dialect.padded_quotes or text.rpartition("\n")[2].count('"') % 2:
            return None
        if delimiter == SPACES:
            if '"' in text or "#" in text or self._dialect.phrases:
                return None
            lines = map(self._dialect.spaced_out, text.split("\n"))
            text = "\n".join(" ".join(line.split()) for line in lines)
        data = text.encode()
        names = [str(i) for i in range(len(self.labels))]
        try:
            parsed = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if parsed.num_rows != count:
            return None
        columns = [column.combine_chunks() for column in parsed.columns]
        numeric = self._layout.numeric
        plain = numeric and matches(columns[numeric[0]], r"\s*[-+]?[.,]?[0-9].*").all()
        return columns if plain and not matches(columns[0], r"\s*[#%!/$*;].*").any() else None

    def _split_any(
        self, text: str, following: Iterator[str], first: int, body: Body
    ) -> tuple[list[pa.Array], np.ndarray, int]:
        """Split a block row by row, reading on into `following` if it ends inside quotes."""
        lines = [f"{line}\n" for line in text.split("\n")]
        kept, numbers, consumed = [], [], 0
        try:
            for (number, cells), consumed in self._dialect.rows(
                chain(lines, following), first, True
            ):
                if body.keeps(number, cells):
                    kept.append(body.fitted(number, cells))
                    numbers.append(number)
                if consumed >= len(lines):
                    break
        except csv.Error as error:
            raise InputError(
                f"{self.path}, row {first + consumed}: the quotes do not pair up ({error}). "
                "Close the quote or remove it."
            ) from None
        columns = [from_texts(column) for column in zip(*kept, strict=True)]
        return columns, np.array(numbers), consumed


def checked_encoding(path: Path, name: str) -> str:
    """The encoding that the user named. A byte-order mark overrules it."""
    try:
        "a".encode(name).decode(name)
    except (LookupError, UnicodeError):
        raise InputError(
            f"{name!r} is not a known encoding. Give one such as utf-8, cp1251, gbk or shift_jis."
        ) from None
    with path.open("rb") as stream:
        block = stream.read(_BLOCK_BYTES)
    if marked := next((known for mark, known in _MARKS if block.startswith(mark)), None):
        return marked
    try:
        codecs.getincrementaldecoder(name)().decode(block)
    except UnicodeError as error:
        if not _is_utf8(block):
            raise InputError(
                f"{path} is not in {name} ({error}). Name another encoding, or none."
            ) from None
        return "utf-8"
    return name


def _is_utf8(block: bytes) -> bool:
    try:
        return bool(codecs.getincrementaldecoder("utf-8")().decode(block))
    except UnicodeError:
        return False


def detect_encoding(path: Path) -> str:
    """The encoding of the whole file. A legacy code page can only be guessed, so it warns."""
    with path.open("rb") as stream:
        block = stream.read(_BLOCK_BYTES)
        for mark, encoding in _MARKS:
            if block.startswith(mark):
                return encoding
        even, odd = block[::2].count(0), block[1::2].count(0)
        if max(even, odd) > len(block) / 4 and min(even, odd) < len(block) / 50:
            return "utf-16-be" if even > odd else "utf-16-le"
        if even + odd > 2 + len(block) / 50 or block.startswith((b"PK\x03\x04", b"%PDF")):
            raise InputError(
                f"{path} is not a text table. Give it the extension of its format: "
                ".xlsx, .parquet, .npz, .npy, .h5, .mat or .pt."
            )
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = stream.read(_BLOCK_BYTES)
            return "utf-8"
        except UnicodeDecodeError:
            encoding = _code_page(block + stream.readline(1000))
    warnings.warn(
        f"{path} is not valid UTF-8 and was read as {encoding}. Numbers are unaffected; "
        "if names or text look wrong, name its --encoding, such as cp1251 or gbk.",
        stacklevel=2,
    )
    return encoding


def _code_page(block: bytes) -> str:
    from charset_normalizer import from_bytes

    lines = [line for line in block.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    as_utf8 = sample.decode(errors="replace")
    if sum(not character.isascii() for character in as_utf8) > 3 * as_utf8.count("\ufffd"):
        return "utf-8"  # With a few stray bytes.
    # A few accents and unit signs are too little for statistics, and nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xa3\xb3\xb9][a-z]", sample):
        return "cp1252"
    words = b" ".join(re.findall(rb"[^\s,;]*[\x80-\xff][^\s,;]*", sample[:20_000]))
    best = from_bytes(words, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    return best.encoding if best else "latin-1"
