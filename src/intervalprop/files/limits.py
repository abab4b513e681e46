"""Size limits, checked against the sizes a file declares before its data is loaded."""

import zipfile
from pathlib import Path

from intervalprop.errors import InputError

MAX_VALUES = 500_000_000
MAX_COLUMNS = 200_000
MAX_NAME_CHARACTERS = 1_000
MAX_LINE_CHARACTERS = 16_000_000
MAX_TEXT_BYTES = 10_000_000_000
MAX_LOG_BYTES = 200_000_000
MAX_TECPLOT_BYTES = 500_000_000
MAX_TECPLOT_VALUES = 50_000_000
MAX_UNSTREAMED_BYTES = 4_000_000_000
MAX_WORKBOOK_BYTES = 1_000_000_000
MAX_WORKBOOK_CELLS = 50_000_000
HDF5_SILENCE_SECONDS = 20.0


def check_values(path: Path, count: int) -> None:
    """Refuse to hold more than `MAX_VALUES` numbers at once."""
    if count > MAX_VALUES:
        raise InputError(
            f"{path}: {count:,} values are beyond the limit of {MAX_VALUES:,} in memory at once. "
            "Use fewer rows or a coarser field."
        )


def check_columns(path: Path, count: int) -> None:
    """Refuse a table wider than `MAX_COLUMNS`."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"{path}: {count:,} columns are beyond the limit of {MAX_COLUMNS:,}. "
            "Keep fields this large in an .npz or .h5 file."
        )


def check_bytes(path: Path, limit: int) -> None:
    """Refuse a file that is, or unpacks to, more than `limit` bytes."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if stream.read(4) == b"PK\x03\x04":
            with zipfile.ZipFile(stream) as archive:
                size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise InputError(
            f"{path}: {size / 1e9:.1f} GB of content is beyond the limit of {limit / 1e9:g} GB "
            "for this format. Split the file, or save it as Parquet or HDF5."
        )
