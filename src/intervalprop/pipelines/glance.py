"""The bounds of a few boxes, as a table for the terminal."""

import torch

from intervalprop.decisions.analysis import Findings
from intervalprop.digits import aligned, outwards
from intervalprop.model.inference import Query
from intervalprop.questions.boxes import Columns, box_labels

_MOST_BOXES, _MOST_CHANNELS = 10, 4


def glance(query: Query, findings: Findings, identifiers: Columns) -> list[str]:
    """No lines if the table would be too large. A field shows its range over all its points."""
    schema = query.surrogate.schema
    if len(findings.bounds.lower) > _MOST_BOXES or len(schema.channels) > _MOST_CHANNELS:
        return []
    where = ", over all points" if schema.is_field else ""
    header = ["box", *(name + where for name in schema.channels), "verdict", "flags"]
    rows = _rows(query, findings)
    labels = box_labels(identifiers, schema) or [str(number + 1) for number in range(len(rows))]
    rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    return aligned([[row[column] for column in used] for row in [header, *rows]])


def _rows(query: Query, findings: Findings) -> list[list[str]]:
    schema, bounds, verdicts = query.surrogate.schema, findings.bounds, findings.verdicts
    lower, upper = (
        schema.flatten_outputs(end, query.listed_points).unflatten(1, (-1, len(schema.channels)))
        for end in (bounds.lower, bounds.upper)
    )
    ranges = torch.stack([lower.amin(1), upper.amax(1)], dim=-1).tolist()
    return [
        [
            *(" to ".join(outwards(*ends)) for ends in channels),
            str(verdicts.verdict[box]) if verdicts else "",
            ", ".join(name for name, flag in bounds.flags.items() if flag[box]),
        ]
        for box, channels in enumerate(ranges)
    ]
