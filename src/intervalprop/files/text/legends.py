"""Names that stand in other rows than the header itself."""

import re
from collections.abc import Sequence

from intervalprop.files.text.lines import Row, is_quantity, uncommented
from intervalprop.files.text.roles import is_role

_CODE = re.compile(r"\b(P\d+) - (.+?)(?=\s+P\d+ - |$)")
_COLUMN = re.compile(r"(?:col(?:umn)?\.? ?)?(\d+) ?[:=)] ?(.+)", re.IGNORECASE)


def explained(labels: list[str], above: Sequence[Row]) -> list[str]:
    """Labels that are codes, such as P1, joined to the names that a line above gives them."""
    cells = (cell for _, row in above for cell in row)
    legend = {match[1]: match[0] for cell in cells for match in _CODE.finditer(cell)}
    return [legend.get(label, label) for label in labels]


def listed(above: Sequence[Row], width: int) -> list[str]:
    """The names, if the lines above list them one by one, as in `# Column 2: span`."""
    lines = (" ".join(uncommented(cells)).strip() for _, cells in above)
    found = {int(match[1]): match[2] for match in map(_COLUMN.fullmatch, lines) if match}
    numbers = sorted(found)
    complete = width > 1 and numbers in (list(range(width)), list(range(1, width + 1)))
    return [found[number] for number in numbers] if complete else []


def beneath(upper: list[str], lower: list[str]) -> list[str]:
    """The names of a header in two rows, such as `load` over both `min` and `max`, if it is one."""
    if len(set(filter(is_role, lower))) < 2 or any(map(is_quantity, lower)):
        return []
    names, group = [], ""
    for above, name in zip(upper + [""] * len(lower), lower, strict=False):
        group = above or group
        names.append(f"{group} {name}".strip() if is_role(name) else name or above)
    return names if len(set(names)) > len(set(lower)) else []
