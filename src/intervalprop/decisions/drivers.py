"""Each input's share of each output's width."""

import re
import warnings

import numpy as np
import torch
from torch import Tensor

from intervalprop.decisions import layout
from intervalprop.errors import BoundsWarning
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds
from intervalprop.model.query import Query
from intervalprop.questions.schema import Schema

# In a file, brackets after a name count the points of a field.
_INDEX, _AS_SUFFIX = re.compile(r"\[([\d,]+)\]$"), r"_\1"


def shares(query: Query, schema: Schema, box: Interval, bounds: Bounds) -> dict[str, Tensor]:
    """By input, the share of the estimated width that goes when it is fixed at its centre.

    Each is `[boxes, points, channels]`. `schema` names what the boxes bound.
    """
    whole = layout.estimated(bounds, query)
    has_width = (whole.width > 1e-12 * whole.centre.abs()) & whole.width.isfinite()
    centre = (middle := query.centre(box)).where(~schema.discrete, middle.floor())
    found = {}
    for name, fixed in _groups(schema).items():
        varies, others_vary = ((box.width[:, part] > 0).any(1) for part in (fixed, ~fixed))
        found[name] = (has_width & varies[:, None, None]).double()
        if (rows := varies & others_vary).any():
            ends = centre.where(fixed, box.lower), centre.where(fixed, box.upper)
            pinned = query(Interval(*ends)[rows])
            _warn_if_too_narrow(pinned)
            share = 1 - layout.estimated(pinned, query).width / whole.width[rows]
            found[name][rows] = share.clamp(0, 1).where(has_width[rows], 0.0)
    return found


def shaped(found: dict[str, Tensor], query: Query) -> dict[str, np.ndarray]:
    """The shares of the model's own outputs, in the shape of `Bounds.lower`."""
    schema = query.surrogate.schema
    own = {name: it[..., : len(schema.channels)].flatten(1) for name, it in found.items()}
    return {name: schema.shape_outputs(it, query.listed_points).numpy() for name, it in own.items()}


def columns(found: dict[str, Tensor], query: Query) -> dict[str, np.ndarray]:
    """`Y_driver_X`, each in the shape of `Y_lower`."""
    schema, arrays = query.surrogate.schema, shaped(found, query)
    has_axis = len(schema.outputs) > 1 or not schema.is_field
    return {
        f"{output}_driver_{_INDEX.sub(_AS_SUFFIX, name)}": share[..., index] if has_axis else share
        for index, output in enumerate(schema.outputs)
        for name, share in arrays.items()
    }


def _groups(schema: Schema) -> dict[str, Tensor]:
    """Which values are fixed together: each input, and each element of a short array."""
    positions = torch.arange(schema.input_size)
    parts = {name: positions[at] for name, at in schema.input_groups.items()}
    groups = schema.split_inputs(positions[None]) | parts
    return {name: torch.isin(positions, own) for name, own in groups.items()}


def _warn_if_too_narrow(pinned: Bounds) -> None:
    if pinned.flags["too_narrow"].any():
        warnings.warn(
            "The drivers are rough: they need boxes with one input fixed, and this model was "
            "trained on wider ones only. A model of single runs gives true drivers.",
            BoundsWarning,
            stacklevel=1,
        )
