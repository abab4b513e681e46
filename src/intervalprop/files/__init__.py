"""Read and write an engineer's own tables and arrays.

The library for a format is imported only when a file of that format is opened.
"""

from intervalprop.files.coordinates import Coordinates, read_coordinates
from intervalprop.files.reading import Readable, from_memory, read, read_chunks
from intervalprop.files.source import Source, Variable
from intervalprop.files.writers.writer import Writer, writing

__all__ = [
    "Coordinates",
    "Readable",
    "Source",
    "Variable",
    "Writer",
    "from_memory",
    "read",
    "read_chunks",
    "read_coordinates",
    "writing",
]
