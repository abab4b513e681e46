"""A trained model, as users call it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from intervalprop.arithmetic import full_precision
from intervalprop.digits import number
from intervalprop.errors import InputError, counted
from intervalprop.interval import Interval
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model import given
from intervalprop.model.bounds import MOST_BOXES, Bounds, Printable
from intervalprop.model.causes import cause
from intervalprop.model.flags import Tally
from intervalprop.model.query import Query, Union
from intervalprop.model.surrogate import Surrogate
from intervalprop.propagation import Certify, Engine
from intervalprop.questions import gradients
from intervalprop.questions.arguments import as_boxes
from intervalprop.questions.boxes import boxes_of
from intervalprop.questions.gradients import attached, tracked_in
from intervalprop.runs.ties import on_ties

_PREDICTED_AT_ONCE = 1 << 20


class Model(Printable):
    """Box in, box out, in physical units. `fit` and `load` give one.

    >>> model = intervalprop.fit("examples/runs.csv", outputs=["deflection", "stress"])
    >>> model.inputs
    ['load', 'length', 'side', 'modulus']
    >>> model.errors["stress"] < 0.1
    True
    >>> model.predict({"load": 1000, "length": 2000, "side": 60, "modulus": 200000}).round(1)
    array([[14.9, 71. ]])
    >>> model.save("model.ckpt")
    """

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate.eval()

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs, in the order of `propagate`'s columns."""
        return list(self.surrogate.schema.inputs)

    @property
    def outputs(self) -> list[str]:
        return list(self.surrogate.schema.outputs)

    @property
    def errors(self) -> dict[str, float]:
        """By output, the root mean square error to expect at a new run, from cross-validation.

        A vector has one for each component too. A network from a config has none: see its scores.
        """
        schema, found = self.surrogate.schema, self.surrogate.errors
        for name in schema.outputs if found else ():
            own = [
                found[schema.channels[at]] for at in (schema.channels_named(name) or ("", []))[1]
            ]
            found = found | {name: (sum(error**2 for error in own) / len(own)) ** 0.5}
        return found

    @property
    def notes(self) -> list[str]:
        """What had to be guessed about its runs, each with the option that overrules it;
        and any tie between their inputs."""
        return [*self.surrogate.provenance.notes, *on_ties(self.surrogate.provenance.ties)]

    def propagate(
        self,
        lower: Any = None,
        upper: Any = None,
        *,
        coordinates: Any = None,
        certify: bool | Certify = False,
        gap: float | None = None,
        seconds: float | None = None,
        worst_case: bool = False,
        basis: Any = None,
        **question: Any,
    ) -> Bounds:
        """Bound every output over each box, and warn once if any box is flagged.

        If `lower` or `upper` are tensors that require a gradient, the bounds and the estimate are
        differentiable in them.

        Args:
            lower: Alone, the inputs: a mapping from each name to its range, a question's file, or
                a table of boxes. With `upper`, the lower ends: by name, or `[boxes, inputs]` with
                array inputs flattened and joined.
            upper: The upper ends.
            coordinates: `[points, dim]` at which to evaluate a field instead of its own mesh.
            certify: Also give outer bounds on a pointwise surrogate.
            gap: Certify until those are within this share of the attained width.
            seconds: The most time for that, for each box.
            worst_case: Also give the inputs that attain each searched bound.
            basis: `[coefficients, inputs]`. The boxes then bound the coefficients of an interval
                field, whose inputs are `coefficients @ basis`.
            **question: Other keys of a question, such as `given` and `units`. `check` judges
                its requirements.

        >>> model = intervalprop.fit("examples/runs.csv", outputs=["deflection", "stress"])
        >>> inputs = {"load": "1000 +- 10%", "length": 2000, "side": [65, 67], "modulus": 2e5}
        >>> model.propagate(inputs)
        Bounds of 1 box
          box  deflection      stress
          1    9.204 to 12.05  49.69 to 62.29
        """
        if isinstance(lower, Interval):
            lower, upper, like = lower.lower, lower.upper, None
        else:
            like = lower
        tracked, alone = tracked_in([lower, upper]), lower if upper is None else None
        if tracked_in([alone, question]) is not None:
            raise gradients.refusal()
        certify = Certify.asked(certify, gap, seconds)
        query = Query(self.surrogate, coordinates, certify, worst_case, basis)
        boxes = boxes_of(query.box_schema, lower, upper, **question)
        if boxes.question.given:
            from intervalprop.decisions.posing import bounds_given

            if tracked is not None:
                raise InputError("With `given`, the bounds have no gradient. Detach the box.")
            options = {"coordinates": coordinates, "certify": certify, "worst_case": worst_case}
            return bounds_given(self.surrogate, boxes, basis, **options).presented(like)
        schema = boxes.question.labelled(query.box_schema)
        box, identifiers = boxes.whole(schema)
        boxes.warn_of_tails()
        box = Interval(attached(box.lower, lower, schema), attached(box.upper, upper, schema))
        bounds = bounded(Union(query, listed) if (listed := boxes.listed(schema)) else query, box)
        listing = dataclasses.replace(query.listing(bounds), identifiers=identifiers)
        return listing.presented(like if tracked is None else tracked)

    @torch.no_grad()
    def unseen_share(self, lower: Any = None, upper: Any = None, **question: Any) -> Any:
        """How much of each width is the allowance for shapes that no run's input fields took.

        It takes the boxes as `propagate` does, and gives an array `[boxes, channels]`. If it is
        large, rougher runs or a basis will tighten the bounds, and more smooth runs will not.
        """
        boxes = boxes_of(self.surrogate.schema, lower, upper, **question)
        box, _ = boxes.whole(boxes.question.labelled(self.surrogate.schema))
        return self.surrogate.unseen_share(box.to(self.surrogate.device)).cpu().numpy()

    def predict(self, points: Any) -> Any:
        """The model's estimate at single points, without its allowance.

        Args:
            points: A DataFrame, a mapping from each name to its values, or `[points, inputs]`.

        Returns:
            An array in the shape of `Bounds.lower`, or for a tensor a differentiable tensor.
        """
        surrogate, schema = self.surrogate, self.surrogate.schema
        x = attached(as_boxes(points, points, schema).lower, points, schema).to(surrogate.device)
        rows = max(
            1, _PREDICTED_AT_ONCE // max(len(schema.coordinates) * len(schema.channels), 1024)
        )
        with full_precision(surrogate.device), torch.set_grad_enabled(x.requires_grad):
            found = torch.cat([surrogate.predict(part).estimate for part in x.split(rows)])
        _warn(surrogate, surrogate.flags(at := Interval.point(x.detach())), at)
        found = schema.shape_outputs(found.double())
        like = tracked_in(points) if x.requires_grad else points
        return found.to(like.device) if isinstance(like, Tensor) else found.cpu().numpy()

    def save(self, path: str | Path) -> None:
        """Write a checkpoint for `load` and the commands. It holds no state of training."""
        if (path := Path(path).expanduser()).suffix.lower() != ".ckpt" or path.is_dir():
            raise InputError(f"A model is saved as a file that ends in .ckpt, not as {path}.")
        checkpoints.write(checkpoints.of(self.surrogate), path)

    def _table(self) -> tuple[str, list[list[str]]]:
        schema, domain, errors = self.surrogate.schema, self.surrogate.domain, self.errors
        rows = [["role", "name", "in the runs"]]
        for name, at in list(schema.input_groups.items())[: 2 * MOST_BOXES]:
            ends = (number(float(end)) for end in (domain.low[at].min(), domain.high[at].max()))
            known = ", ".join(schema.categories.get(name, ())) or " to ".join(ends)
            known *= self.surrogate.has_range
            rows.append(["input", schema.with_unit(name), known])
        for name in schema.outputs[: 2 * MOST_BOXES]:
            error = f"error {number(errors[name], 2)}" if errors else ""
            rows.append(["output", schema.with_unit(name), error])
        mesh = f" at {counted(len(schema.coordinates), 'point')}" * schema.is_field
        sizes = counted(len(schema.inputs), "input"), counted(len(schema.outputs), "output")
        return f"Model from {sizes[0]} to {sizes[1]}{mesh}", rows


def load(
    path: str | Path,
    *,
    engine: Engine | None = None,
    device: str | torch.device = "cpu",
    trust: bool = False,
) -> Model:
    """Open a checkpoint.

    Args:
        path: A run's `best.ckpt`, any other checkpoint of this package, or a network of your
            own as an .onnx or a .pt2 file.
        engine: Another bound engine than the one in the checkpoint.
        device: Where to compute; "auto" takes a GPU if there is one.
        trust: Allow the checkpoint to import classes from outside intervalprop and torch.

    >>> intervalprop.fit("examples/runs.csv", outputs=["deflection", "stress"]).save("model.ckpt")
    >>> intervalprop.load("model.ckpt").outputs
    ['deflection', 'stress']
    """
    if Path(path).suffix.lower() in given.SUFFIXES:
        surrogate: Surrogate = given.from_file(Path(path).expanduser(), engine)
    else:
        surrogate = checkpoints.surrogate_in(checkpoints.read(path), trust, engine)
    return Model(surrogate.to(find_device(device)).requires_grad_(False))


def wrap(network: Any, inputs: Any, outputs: Any = None, *, coordinates: Any = None) -> Model:
    """A model of a surrogate that you have trained. `calibrate` gives it an allowance and flags.

    Args:
        network: A torch module, an object with `predict`, or a function. It takes
            `[points, inputs]`, or `[points, *shape]` if it has just one input.
        inputs: Their names, or a mapping from names to shapes.
        outputs: Likewise. Several fields lie along the last axis.
        coordinates: `[points, dim]` of an output field; by default a regular grid.

    >>> model = intervalprop.wrap(lambda x: x[:, 0] * x[:, 1], inputs=["a", "b"], outputs=["y"])
    >>> model.propagate({"a": [1, 2], "b": [-3, 1]}).lower
    array([[-6.]])
    """
    return Model(given.wrapped(network, inputs, outputs, coordinates))


def find_device(name: str | torch.device) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.zeros(1, dtype=torch.float64, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise InputError(f"The device {name!r} is not available here. Try --device cpu.") from error


def bounded(query: Query, box: Interval) -> Bounds:
    """With one warning if any box is flagged."""
    _warn(query.surrogate, (bounds := query(box)).flags, box.map(Tensor.detach), query.hull)
    return bounds


def _warn(
    surrogate: Surrogate,
    flags: dict[str, Tensor],
    box: Interval,
    hull: Callable[[Interval], Interval] = lambda box: box,
) -> None:
    tally = Tally()
    tally.add(flags, lambda flag, index: cause(surrogate, flag, hull(box[index, None])))
    tally.warn()
