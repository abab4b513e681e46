"""Files of boxes, with ranges as people type them."""

from intervalprop.files.text.ranges import parse_range
from intervalprop.model.boxes.in_memory import named_boxes
from intervalprop.model.boxes.reading import Chunk, Columns, box_labels, read_boxes

__all__ = ["Chunk", "Columns", "box_labels", "named_boxes", "parse_range", "read_boxes"]
