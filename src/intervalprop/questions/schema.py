"""The names and shapes of what a model takes and gives."""

import math
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.files import names, units
from intervalprop.files.meshes.cells import Cells
from intervalprop.files.naming import column_labels
from intervalprop.files.results import Mesh, Results

MOST_PARAMETERS = 10


@dataclass(frozen=True, eq=False)
class Schema:
    """Inside the package, inputs are `[boxes, inputs]` and outputs `[boxes, points * channels]`.

    Attributes:
        inputs: The shape of each input by name, in the order in which they are joined.
        outputs: The names of the outputs, which share one shape.
        shape: That shape; `()` for scalars.
        channel_axis: The axis of `shape` that holds channels rather than points, if any.
        coordinates: `[points, dim]`; `[1, 0]` for scalars.
        coordinate_names: The name of each of those dimensions, if the mesh's file gave names.
        units: Those that the training file stated, by input or output; nothing is converted.
        coordinate_units: The same by coordinate.
        integers: The inputs that take whole numbers only.
        categories: The values of each input that is a category. Inside the package such an input
            is the position of its value in this list.
        constants: The columns that had one value in every run, and so are no inputs.
        unused: The columns that were taken for no inputs, though they might be.
        cells: The fields of the mesh's `Cells`, if its file had cells.
        numbers: `[points, labels]`: the node numbers, if the file gave them.
    """

    inputs: dict[str, tuple[int, ...]]
    outputs: list[str]
    shape: tuple[int, ...]
    channel_axis: int | None
    coordinates: Tensor
    coordinate_names: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    coordinate_units: dict[str, str] = field(default_factory=dict)
    integers: list[str] = field(default_factory=list)
    categories: dict[str, list[str]] = field(default_factory=dict)
    cells: dict[str, Any] | None = None
    numbers: Tensor | None = None
    constants: dict[str, Any] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)

    @classmethod
    def of_results(
        cls,
        inputs: dict[str, tuple[int, ...]],
        results: Results,
        units: dict[str, str] | None = None,
        **others: Any,
    ) -> "Schema":
        """For outputs read from result files. `results.values`, flattened, fit it as they are.

        Vectors of one length keep their names. Beside others, each component is an output.
        """
        mesh, (components, *more) = results.mesh, set(results.outputs.values())
        grid = () if len(mesh) == 1 else mesh.grid or (len(mesh),)
        vectors = bool(grid) and components > 1 and not more
        return cls(
            inputs,
            list(results.outputs) if vectors else results.channels,
            (*grid, components) if vectors else grid,
            len(grid) if vectors else None,
            torch.tensor(mesh.points[:, : None if grid else 0], dtype=torch.float64),
            coordinate_names=mesh.names if grid else [],
            units=(units or {}) | results.units,
            coordinate_units=mesh.units,
            cells={k: _stored(it) for k, it in vars(mesh.cells).items()} if mesh.cells else None,
            numbers=None if mesh.numbers is None else torch.tensor(mesh.numbers.astype(float)),
            **others,
        )

    @property
    def mesh(self) -> Mesh:
        """The training points, with their cells if those are known."""
        cells = self.cells and {
            name: it.cpu().numpy() if isinstance(it, Tensor) else it
            for name, it in self.cells.items()
        }
        return Mesh(
            self.coordinates.cpu().numpy(),
            self.coordinate_names,
            self.coordinate_units,
            None if self.numbers is None else self.numbers.cpu().numpy(),
            Cells(**cells) if cells else None,
            grid=self.grid if len(self.grid) > 1 else (),
        )

    @property
    def is_field(self) -> bool:
        return bool(self.coordinates.shape[1])

    @property
    def has_arrays(self) -> bool:
        """Whether any input has more than one value."""
        return self.input_size > len(self.inputs)

    @property
    def in_field(self) -> Tensor:
        """Which inputs sample a field. A short array is taken for a list of scalars."""
        return self.by_input([math.prod(it) > MOST_PARAMETERS for it in self.inputs.values()])

    @property
    def discrete(self) -> Tensor:
        """Which inputs are whole numbers or categories."""
        return self.by_input([name in self.integers for name in self.inputs]) | self.is_category

    @property
    def is_category(self) -> Tensor:
        return self.by_input([name in self.categories for name in self.inputs])

    def by_input(self, values: list) -> Tensor:
        """From a value for each named input to one for each of its numbers."""
        sizes = torch.tensor([math.prod(shape) for shape in self.inputs.values()])
        return torch.tensor(values).repeat_interleave(sizes, output_size=self.input_size)

    @property
    def input_size(self) -> int:
        return sum(map(math.prod, self.inputs.values()))

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of the points."""
        return tuple(size for axis, size in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def channels(self) -> list[str]:
        if self.channel_axis is None:
            return self.outputs
        return [
            f"{name}_{i}" for name in self.outputs for i in range(self.shape[self.channel_axis])
        ]

    @property
    def input_labels(self) -> list[str]:
        """`load`, `p[0]`, `p[1]` and so on, in the order of a box."""
        return column_labels(self.inputs)

    @property
    def input_groups(self) -> dict[str, slice]:
        """Where each input lies in a box. A field is one input, a short array its elements."""
        labels, groups, start = self.input_labels, {}, 0
        for name, shape in self.inputs.items():
            stop = start + math.prod(shape)
            if self.in_field[start]:
                groups[name] = slice(start, stop)
            else:
                groups |= {labels[index]: slice(index, index + 1) for index in range(start, stop)}
            start = stop
        return groups

    def channels_named(self, name: str) -> tuple[str, list[int]] | None:
        """The model's spelling of an output or of one channel, and the channels that it covers."""
        found = names.find(name, dict.fromkeys([*self.outputs, *self.channels]))
        if found is None:
            return None
        if found not in self.outputs:
            return found, [self.channels.index(found)]
        each = len(self.channels) // len(self.outputs)
        first = each * self.outputs.index(found)
        return found, list(range(first, first + each))

    def unit_of(self, name: str) -> str:
        """The unit that the runs stated for an input, an output or a channel; or ""."""
        if name not in self.units and name in self.channels:
            each = len(self.channels) // len(self.outputs)
            name = self.outputs[self.channels.index(name) // each]
        return self.units.get(name, "")

    def unit_after(self, name: str) -> str:
        """As it follows a number: a pure number, in `-` or `1`, has none."""
        unit = self.unit_of(name)
        return unit if units.differ(unit, "1") else ""

    def with_unit(self, name: str) -> str:
        unit = self.unit_of(name)
        return f"{name} [{unit}]" if unit and not units.split(name)[1] else name

    def check_same(self, other: "Schema") -> None:
        """Refuse data that a model of this schema cannot be scored on."""
        if (ours := self._signature()) != (theirs := other._signature()):
            raise InputError(
                f"The model maps {ours}, but the data map {theirs}. Give data with the model's "
                "inputs and outputs, in that order."
            )
        a, b = self.coordinates, other.coordinates
        axes = self.coordinate_names, other.coordinate_names
        swapped = axes[0] != axes[1] and sorted(axes[0]) == sorted(axes[1])
        if swapped or a.shape != b.shape or not a.allclose(b, rtol=1e-9, atol=0):
            raise InputError(
                "The data lie at other coordinates than the model was trained on. Give the "
                "training mesh with --data.coordinates."
            )

    def split_inputs(self, x: Tensor) -> dict[str, Tensor]:
        """`[..., inputs]` as `[..., *shape]` by name."""
        parts = x.split([math.prod(shape) for shape in self.inputs.values()], dim=-1)
        named = zip(self.inputs.items(), parts, strict=True)
        return {name: part.reshape(*x.shape[:-1], *shape) for (name, shape), part in named}

    def flatten_outputs(self, y: Tensor, listed_points: bool = False) -> Tensor:
        """`[boxes, *shape, outputs]` as `[boxes, points * channels]`."""
        if self.channel_axis is not None:
            y = y.movedim(2 if listed_points else 1 + self.channel_axis, -1)
        return y.flatten(1)

    def shape_outputs(self, y: Tensor, listed_points: bool = False) -> Tensor:
        """Undo `flatten_outputs` on axis 1, but drop the axis of names if there is one field.

        At `listed_points` there is no grid, so the shape is `[points]`, then any channels.
        """
        grid = (y.shape[1] // len(self.channels),) if listed_points else self.grid
        y = y.unflatten(1, (*grid, len(self.outputs), len(self.channels) // len(self.outputs)))
        last = len(grid) + 2
        if self.channel_axis is None:
            y, last = y.squeeze(last), last - 1
        else:
            y = y.movedim(last, 2 if listed_points else 1 + self.channel_axis)
        return y.squeeze(last) if self.is_field and len(self.outputs) == 1 else y

    def _signature(self) -> str:
        inputs, outputs = (
            ", ".join(f"{name} {list(shape)}" if shape else name for name, shape in side.items())
            for side in (self.inputs, dict.fromkeys(self.outputs, self.shape))
        )
        return f"({inputs}) to ({outputs})"


def _stored(value: Any) -> Any:
    """Indices take half the room as int32."""
    if isinstance(value, bool):
        return value
    narrow = value.dtype.kind in "iu" and value.itemsize > 1 and value.max(initial=0) < 2**31
    return torch.tensor(value.astype("i4") if narrow else value)
