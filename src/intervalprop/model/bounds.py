"""The bounds of some boxes, and how they are written, printed and drawn."""

import dataclasses
import html
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from intervalprop.digits import aligned, outwards, probabilities
from intervalprop.errors import counted
from intervalprop.files.names import bare
from intervalprop.files.naming import column_labels
from intervalprop.files.results import Mesh
from intervalprop.questions.arguments import as_given
from intervalprop.questions.columns import named_inputs
from intervalprop.questions.courses import axes_of
from intervalprop.questions.requirements import Limit, Requirement
from intervalprop.questions.schema import Schema
from intervalprop.questions.tables import Columns, box_labels

if TYPE_CHECKING:
    import pandas as pd

    from intervalprop.reporting.charts import Chart

# What a table on the screen shows.
MOST_BOXES, MOST_CHANNELS = 10, 4


class Printable:
    """Shows as a table, in a terminal and in a notebook."""

    def _table(self) -> tuple[str, list[list[str]]]:
        """A caption, and the rows with their header."""
        raise NotImplementedError

    def __repr__(self) -> str:
        caption, rows = self._table()
        return "\n".join([caption, *aligned(rows)])

    def _repr_html_(self) -> str:
        caption, rows = self._table()
        lines = (
            "".join(f'<{tag} style="text-align: left">{html.escape(it)}</{tag}>' for it in row)
            for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
        )
        return f"<p>{html.escape(caption)}</p><table><tr>{'</tr><tr>'.join(lines)}</tr></table>"


@dataclass(frozen=True, repr=False)
class Bounds(Printable):
    """The result of `propagate`: float64 tensors if it was given tensors, otherwise arrays.

    Attributes:
        lower: `[boxes, outputs]`, or `[boxes, *field shape]` with a last axis if there are several.
        upper: The same shape.
        flags: By reason, `[boxes]` of bool: the boxes whose bounds deserve less trust.
        certified_lower: On request, an outer bound that the network provably stays above.
        certified_upper: The same from above.
        lower_at: On request, the inputs that attain `lower`: its shape, then `[inputs]`.
        upper_at: The same for `upper`.
        estimate_lower: Where `lower` includes an allowance for the model's error, the model's own.
        estimate_upper: The same for `upper`.
        inner_lower: With the allowance counted against it, the output still gets this low.
        inner_upper: Likewise, it still gets this high.
    """

    lower: Any
    upper: Any
    flags: dict[str, Any]
    certified_lower: Any = None
    certified_upper: Any = None
    lower_at: Any = None
    upper_at: Any = None
    estimate_lower: Any = None
    estimate_upper: Any = None
    inner_lower: Any = None
    inner_upper: Any = None
    _listing: "Listing | None" = field(default=None, compare=False)

    def arrays(self) -> dict[str, Any]:
        """All that it holds besides the flags."""
        left_out = "flags", "_listing"
        return {k: v for k, v in vars(self).items() if v is not None and k not in left_out}

    def values(self) -> dict[str, Any]:
        """What is written to a file besides the flags, in the order of its columns."""
        return {k: v for k, v in self.arrays().items() if not k.startswith("inner")}

    def to_frame(self, along: bool = False) -> "pd.DataFrame":
        """A row for each box, with the columns that `intervalprop propagate` writes.

        With `along`, a field has a row for each box and point, with its coordinates.
        """
        return frame_of(self._listed.along()) if along else self._listed.frame()

    def plot(self) -> "Chart":
        """The first boxes as a matplotlib figure, which a notebook shows and `savefig` writes."""
        return self._listed.figure()

    @property
    def _listed(self) -> "Listing":
        if self._listing is None:
            raise ValueError("Only bounds that a model has returned know their outputs' names.")
        return self._listing

    def _table(self) -> tuple[str, list[list[str]]]:
        if self._listing is None:
            return "Bounds", [[name, str(list(it.shape))] for name, it in self.arrays().items()]
        return f"Bounds of {self._listing.shown}", self._listing.rows()


@dataclass(frozen=True, eq=False)
class Listing:
    """A model's bounds, as tensors, with all that names them.

    Attributes:
        points: The coordinates, if they are others than the model's own.
        identifiers: The columns that came with the boxes.
        added: The columns that follow the bounds, such as the verdict.
        requirements: Whose limits are drawn with the bounds.
    """

    bounds: Bounds
    schema: Schema
    points: Tensor | None = None
    identifiers: Columns = field(default_factory=dict)
    added: Columns = field(default_factory=dict)
    requirements: Sequence[Requirement] = ()

    @property
    def mesh(self) -> Mesh:
        schema = self.schema
        if self.points is None:
            return schema.mesh
        return Mesh(self.points.numpy(), schema.coordinate_names, schema.coordinate_units)

    @property
    def fits_screen(self) -> bool:
        return len(self.bounds.lower) <= MOST_BOXES and len(self.schema.channels) <= MOST_CHANNELS

    @property
    def shown(self) -> str:
        rest = "" if self.fits_screen else ", in part: to_frame() gives all"
        return counted(len(self.bounds.lower), "box") + rest

    def presented(self, like: Any = None) -> Bounds:
        """For the user: as tensors beside `like` if that is one, or else as arrays."""

        def convert(value: Tensor) -> Any:
            return value.to(like.device) if isinstance(like, Tensor) else value.cpu().numpy()

        arrays = self.bounds.arrays()
        arrays |= {k: as_given(it, self.schema) for k, it in arrays.items() if k.endswith("_at")}
        listing = dataclasses.replace(self, bounds=mapped(self.bounds, Tensor.detach))
        return dataclasses.replace(
            mapped(Bounds(flags=self.bounds.flags, **arrays), convert), _listing=listing
        )

    def columns(self) -> Columns:
        """An identifier gives way to a result of the same name."""
        columns = named_columns(self.bounds, self.schema) | self.added
        taken = {name.casefold() for name in [*columns, *self.schema.outputs, "coordinates"]}
        kept = self.identifiers.items()
        return {f"input_{k}" if k.casefold() in taken else k: it for k, it in kept} | columns

    def frame(self) -> "pd.DataFrame":
        return frame_of(self.columns())

    def limits(self, channel: int) -> list[Limit]:
        return [limit for it in self.requirements if channel in it.channels for limit in it.limits]

    def along(self, first: int = 1, **more: Tensor) -> Columns:
        """A row for each box and point. Boxes without a label are numbered from `first`.

        `more` are further values, in the shape of the bounds.
        """
        schema, points = self.schema, torch.from_numpy(self.mesh.points)
        count = len(self.bounds.lower)
        labels = box_labels(self.identifiers, schema) or range(first, first + count)
        columns = {"box": np.repeat(np.array(labels), len(points))}
        for name, values in zip(axes_of(schema), points.T, strict=False):
            unit = schema.coordinate_units.get(name)
            columns[f"{name} [{unit}]" if unit and unit not in name else name] = np.tile(
                values, count
            )
        given = {k: it for k, it in self.bounds.values().items() if not k.endswith("_at")} | more
        for channel, name in enumerate(schema.channels):
            for key, values in given.items():
                flat = schema.flatten_outputs(values, self.points is not None).cpu()
                columns[f"{name}_{key}"] = (
                    flat[:, channel :: len(schema.channels)].flatten().numpy()
                )
            for sign, side, stricter in ((-1, "lower", np.fmax), (1, "upper", np.fmin)):
                if own := [
                    it.at(points)[0].numpy() for it in self.limits(channel) if it.sign == sign
                ]:
                    columns[f"{name}_{side}_limit"] = np.tile(stricter.reduce(own), count)
        return columns

    def path_along(self, output: Path) -> Path | None:
        """Where a curve's table goes, beside a table with a row for each box."""
        mesh, is_table = self.mesh, output.suffix.lower() in (".csv", ".tsv", ".xlsx")
        if not is_table or len(mesh.names) != 1 or mesh.numbers is not None:
            return None
        axis = re.sub(r"\W+", "_", bare(mesh.names[0])).strip("_")
        return output.with_name(f"{output.stem}_along_{axis}{output.suffix}")

    def figure(self) -> "Chart":
        from intervalprop.reporting.charts import bounds_figure

        lower, upper = (end.cpu().numpy() for end in self._by_point())
        labels = box_labels(self.identifiers, self.schema)
        names = list(map(self.schema.with_unit, self.schema.channels))
        limits = list(map(self.limits, range(len(names))))
        return bounds_figure(names, self.mesh, (lower, upper), labels=labels, limits=limits)

    def rows(self, more: dict[str, Sequence[str]] | None = None) -> list[list[str]]:
        """A header and the first boxes. A field shows its range over all its points."""
        schema, flags, (lower, upper) = self.schema, self.bounds.flags, self._by_point()
        ends = torch.stack([lower.amin(1), upper.amax(1)], dim=-1)[:MOST_BOXES, :MOST_CHANNELS]
        boxes, where = range(len(ends)), ", over all points" if schema.is_field else ""
        table = {"box": box_labels(self.identifiers, schema) or [str(box + 1) for box in boxes]}
        for name, own in zip(schema.channels, ends.transpose(0, 1).tolist(), strict=False):
            table[f"{name}{where} "] = [" to ".join(outwards(*pair)) for pair in own]
        if self.bounds.certified_lower is not None:
            outer = Bounds(self.bounds.certified_lower, self.bounds.certified_upper, flags)
            columns = zip(*dataclasses.replace(self, bounds=outer, added={}).rows(), strict=True)
            for name, *cells in list(columns)[1 : 1 + ends.shape[1]]:
                table[f"{name}, certified"] = cells
        if "probability_upper" in self.added:
            both = zip(
                *(self.added[f"probability_{it}"][:MOST_BOXES] for it in ("lower", "upper")),
                strict=True,
            )
            table["probability"] = [" to ".join(probabilities(*it)) for it in both]
        table["verdict"] = list(map(str, self.added.get("verdict", ())[:MOST_BOXES]))
        table |= {name: list(cells) for name, cells in (more or {}).items()}
        table["flags"] = [", ".join(name for name in flags if flags[name][box]) for box in boxes]
        used = [[name.strip(), *cells[: len(boxes)]] for name, cells in table.items() if any(cells)]
        return list(map(list, zip(*used, strict=True)))

    def _by_point(self) -> tuple[Tensor, Tensor]:
        """Both ends as `[boxes, points, channels]`."""
        schema, shape = self.schema, (-1, len(self.schema.channels))
        lower, upper = (
            schema.flatten_outputs(end, self.points is not None).unflatten(1, shape)
            for end in (self.bounds.lower, self.bounds.upper)
        )
        return lower, upper


def frame_of(columns: Columns) -> "pd.DataFrame":
    """With a column for each value of an array, as in a text file."""
    import pandas as pd

    blocks = [
        pd.DataFrame(
            it.reshape(len(it), math.prod(it.shape[1:])),
            columns=column_labels({name: it.shape[1:]}),
        )
        for name, it in columns.items()
    ]
    return pd.concat(blocks, axis=1)


def mapped(bounds: Bounds, function: Callable[[Tensor], Any]) -> Bounds:
    flags = {name: function(flag) for name, flag in bounds.flags.items()}
    return Bounds(flags=flags, **{name: function(it) for name, it in bounds.arrays().items()})


def joined(parts: Sequence[Bounds]) -> Bounds:
    """The boxes of one part after those of another."""
    names = parts[0].arrays()
    arrays: dict[str, Any] = {k: torch.cat([vars(it)[k] for it in parts]) for k in names}
    flags = {name: torch.cat([it.flags[name] for it in parts]) for name in parts[0].flags}
    return Bounds(flags=flags, **arrays)


def named_columns(bounds: Bounds, schema: Schema) -> dict[str, np.ndarray]:
    """`NAME_lower`, `NAME_upper` and what else was asked for; flags as 0 or 1; the estimates."""
    columns: dict[str, np.ndarray] = {}
    estimates: dict[str, np.ndarray] = {}
    for index, name in enumerate(schema.outputs):
        axis = bounds.lower.ndim - 1
        for key, value in bounds.values().items():
            if len(schema.outputs) > 1 or not schema.is_field:
                value = value.select(axis, index)
            if key.endswith("_at"):
                inputs = named_inputs(value, schema).items()
                columns |= {f"{name}_{key}_{input_name}": part for input_name, part in inputs}
            else:
                into = estimates if key.startswith("estimate") else columns
                into[f"{name}_{key}"] = value.cpu().numpy()
    flags = {name: flag.to(torch.int8).cpu().numpy() for name, flag in bounds.flags.items()}
    return columns | flags | estimates
