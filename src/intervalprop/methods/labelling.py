"""An augmentation that labels sampled boxes by searching a surrogate."""

import copy
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from numpy.random import Generator
from tqdm import tqdm

from intervalprop.backbones import MLP, Backbone, DeepONet
from intervalprop.backbones.projection import CUTOFF
from intervalprop.data import Augmentation
from intervalprop.data.samples import ShuffledBatches
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.network import PointNetwork
from intervalprop.optim import SOAP, schedule
from intervalprop.propagation import GradientSearch
from intervalprop.questions.schema import Schema
from intervalprop.runs.samples import Samples

_BATCH_SIZE, _POINTS_PER_STEP, _LR = 128, 512, 0.01


@dataclass(frozen=True)
class SearchAugmentation(Augmentation):
    """Fits a surrogate to the points, and searches it over boxes sampled around them.

    Args:
        boxes: The number of boxes.
        widest: Widths are uniform up to this many standard deviations of each input. An input
            that is a field has one such width in each box.
        backbone: The surrogate; by default an MLP for scalars and a DeepONet for a field.
        steps: The surrogate's training steps.
        cutoff: As in the Search method.
        search: The search and its effort.
    """

    boxes: int = 2000
    widest: float = 1.0
    backbone: Backbone | None = None
    steps: int = 2000
    cutoff: float | None = CUTOFF
    search: GradientSearch = GradientSearch()

    setting: ClassVar[str] = "pointwise"

    def __post_init__(self) -> None:
        if self.boxes < 2 or self.widest <= 0 or self.steps < 1:
            raise InputError("SearchAugmentation needs boxes >= 2, widest > 0 and steps >= 1.")

    def __call__(self, points: Samples, schema: Schema, rng: Generator) -> Samples:
        surrogate = self._fit(points, schema, rng)
        boxes = self._sample(points.x.lower.numpy(), schema, rng)
        with torch.no_grad():
            parts = tqdm(boxes.split(50), desc="Labelling boxes", delay=2, leave=False)
            return Samples(boxes, Interval.cat(map(surrogate, parts)), exact=False)

    def _fit(self, points: Samples, schema: Schema, rng: Generator) -> PointNetwork:
        """A plain loop, since a second Trainer would join the outer one's process group."""
        seed = int(rng.integers(2**31))
        torch.manual_seed(seed)
        default = DeepONet((64, 64), (64, 64, 64)) if schema.is_field else MLP()
        backbone = copy.deepcopy(self.backbone or default)
        surrogate = PointNetwork(backbone, self.search)
        surrogate.adapt(schema, points.x, points.y, self.cutoff)
        scaled = Samples(surrogate.scaled(points.x), surrogate.scaled_target(points.y), exact=True)
        optimizer, mesh = SOAP(backbone.parameters()), surrogate.mesh
        batches = ShuffledBatches(scaled, _BATCH_SIZE, self.steps, seed, epoch=int)
        for step, (x, y) in enumerate(tqdm(batches, desc="Surrogate", delay=2, leave=False)):
            drawn = torch.arange(len(mesh))
            if backbone.takes_coordinates:
                drawn = torch.randperm(len(mesh))[:_POINTS_PER_STEP]
            true = y.lower.unflatten(1, (len(mesh), -1))[:, drawn].flatten(1).to(mesh)
            loss = torch.nn.functional.mse_loss(surrogate.network(mesh[drawn])(x.lower), true)
            optimizer.param_groups[0]["lr"] = _LR * schedule(step / self.steps)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        return surrogate

    def _sample(self, x: np.ndarray, schema: Schema, rng: Generator) -> Interval:
        """Boxes about the points. Scalars are clipped to their range; fields keep their shape."""
        scalar = ~schema.in_field.numpy()
        sizes = [math.prod(shape) for shape in schema.inputs.values()]
        own_width = scalar | np.isin(np.arange(len(scalar)), np.cumsum([0, *sizes]))
        shares = rng.random((self.boxes, own_width.sum()))[:, own_width.cumsum() - 1]
        radius = shares * self.widest * x.std(axis=0) / 2
        centre = x[np.resize(rng.permutation(len(x)), self.boxes)]
        centre = centre + scalar * radius * rng.uniform(-1, 1, radius.shape)
        low, high = (
            np.where(scalar, x.min(axis=0), -np.inf),
            np.where(scalar, x.max(axis=0), np.inf),
        )
        ends = (np.clip(centre + sign * radius, low, high) for sign in (-1, 1))
        return Interval(*map(torch.from_numpy, ends))
