"""Boxes whose bounds come from a fitted model."""

import hashlib
import math
import time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from tqdm import tqdm

from intervalprop.data.cache import cached
from intervalprop.data.module import DataModule
from intervalprop.data.samples import Splits
from intervalprop.emulation.distillation import Distilled
from intervalprop.emulation.emulator import Emulator
from intervalprop.errors import InputError, require_count
from intervalprop.interval import Interval
from intervalprop.model.inference import load
from intervalprop.model.surrogate import Request
from intervalprop.runs.samples import Samples

MOST_BOXES, _FEWEST_BOXES, _MOST_VALUES = 12_000, 500, 1 << 24
_SECONDS = 120


class Labelled(DataModule):
    """Boxes of every size within the range of a model's runs, with its bounds and its estimate.

    Args:
        checkpoint: A model from the auto, kriging or linear method.
        runs: What it was fitted to. Boxes of an input field lie around these.
        boxes: How many to label; by default 12,000, or fewer on a large mesh, or as many as two
            minutes give, but at least 500.
    """

    def __init__(
        self, checkpoint: str, runs: DataModule, boxes: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        if boxes is not None:
            require_count("data.boxes", boxes, least=10)
        self.checkpoint, self.runs, self.boxes = checkpoint, runs, boxes

    @property
    def label(self) -> str:
        return self.runs.label

    @cached_property
    def teacher(self) -> Emulator:
        teacher = load(self.checkpoint, trust=self.trust).surrogate
        if not isinstance(teacher, Emulator):
            raise InputError("--one-pass needs a model of the auto, kriging or linear method.")
        return teacher

    def load(self) -> Splits:
        schema = self.teacher.schema
        values = len(schema.coordinates) * len(schema.channels)
        count = self.boxes or min(MOST_BOXES, _MOST_VALUES // values)
        if not self.boxes and count < _FEWEST_BOXES:
            raise InputError(
                f"With {values:,} values a run, the boxes that --one-pass learns from would not "
                "fit in memory. Use the model above, which is whole, or fit a part of the mesh."
            )
        key = [self.fingerprint(), count]
        samples = Samples.from_arrays(
            *cached(self.cache_dir, "labelled", key, lambda: self._label(count))
        )
        held = max(1, len(samples) // 20)
        train, val, test = samples[2 * held :], samples[held : 2 * held], samples[:held]
        return Splits(Distilled.student_schema(schema), train, val, val, test)

    def fingerprint(self) -> dict[str, Any]:
        with Path(self.checkpoint).open("rb") as file:
            return {"teacher": hashlib.file_digest(file, "sha256").hexdigest(), "seed": self.seed}

    @torch.no_grad()
    def _label(self, count: int) -> list[np.ndarray]:
        boxes = self._boxes(count, torch.Generator().manual_seed(self.seed))
        bound, labels, start = self.teacher.prepare(Request()), [], time.process_time()
        done, size = 0, 4
        with tqdm(desc="Labelling boxes", total=count, unit="box", delay=2, mininterval=2) as bar:
            while done < count:
                found = bound(boxes[done : done + size]).values
                safe = Interval(found["lower"], found["upper"])
                estimate = Interval(found["estimate_lower"], found["estimate_upper"])
                labels.append(Distilled.joined(safe, estimate, self.teacher.schema))
                done, spent = done + len(safe), time.process_time() - start + 1e-9
                # A box takes from microseconds to seconds, and the bar should move.
                size = max(1, min(500, int(2 * done / spent)))
                if not self.boxes and spent > 5:
                    bar.total = count = min(
                        len(boxes), max(_FEWEST_BOXES, int(_SECONDS * done / spent))
                    )
                bar.update(len(safe))
        return Samples(boxes[:done], Interval.cat(labels), exact=False).arrays()

    def _boxes(self, count: int, generator: torch.Generator) -> Interval:
        """Most are small, some fill the range, and some have exact inputs."""

        def uniform(columns: int) -> Float[Tensor, "boxes columns"]:
            return torch.rand(count, columns, generator=generator, dtype=torch.float64)

        schema, support = self.teacher.schema, self.teacher.content.support
        # Near zero a model of logarithms has vast bounds, which would swamp all the others.
        least = self.teacher.domain.low
        low = support.low.maximum(least / 2).where(least > 0, support.low)
        inputs, extent = schema.input_size, support.high - low
        level = 1.3 * uniform(1) ** 2
        shares = (level * (1 + uniform(1).sqrt() * (2 * uniform(inputs) - 1))).clamp(0, 1)
        shares *= uniform(inputs) > 2 * uniform(1) - 1.4
        named = [name in schema.categories for name in schema.inputs]
        sizes = [math.prod(shape) for shape in schema.inputs.values()]
        shares *= ~torch.tensor(named).repeat_interleave(torch.tensor(sizes))
        lower = low + extent * (1 - shares) * (1.1 * uniform(inputs) - 0.05).clamp(0, 1)
        box = Interval(lower, lower + extent * shares)
        box = box.map(lambda end: end.round().where(schema.discrete, end))
        if not schema.in_field.any():
            return box
        self.runs.cache_dir = self.cache_dir
        x = self.runs.serve(pointwise=True).train.x.lower
        centres = x[torch.randint(len(x), (count,), generator=generator)]
        around = Interval.around(centres, x.std(0) * level / 2)
        in_field = schema.in_field
        return Interval(
            around.lower.where(in_field, box.lower), around.upper.where(in_field, box.upper)
        )
