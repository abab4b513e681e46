"""Work out how a text file is encoded."""

import codecs
import re
import warnings
from pathlib import Path

from intervalprop.errors import InputError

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
