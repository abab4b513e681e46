"""Methods that fit the simulator itself, and then optimise over each box."""

import warnings
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from intervalprop.arithmetic import evaluating
from intervalprop.backbones import Backbone, Network
from intervalprop.backbones.projection import CUTOFF
from intervalprop.data import DataModule
from intervalprop.data.loaders import as_batch
from intervalprop.emulation.vetting import Vetting
from intervalprop.errors import BoundsWarning, require_count
from intervalprop.interval import Interval
from intervalprop.methods.method import Method, require_engine, require_interval_weights
from intervalprop.model.network import PointNetwork
from intervalprop.propagation import COBYLA, Engine, GradientSearch
from intervalprop.runs.samples import Batch


class _Pointwise(Method):
    """Least squares on single runs or, given intervals, on their centres.

    Args:
        backbone: An MLP or a DeepONet.
        engine: The optimiser that finds the bounds.
        cutoff: Directions of input fields that spread less than this share of the largest are
            ignored, unless they explain the outputs. Null keeps them all.
    """

    pointwise = True

    def __init__(
        self, backbone: Backbone, engine: Engine, cutoff: float | None = CUTOFF, **kwargs: Any
    ) -> None:
        require_interval_weights(backbone, False)
        super().__init__(backbone, engine, **kwargs)
        self.cutoff = cutoff
        self._vet: Vetting | None = None

    def on_fit_start(self) -> None:
        super().on_fit_start()
        splits = self._data.serve(self.pointwise)
        assert isinstance(self.surrogate, PointNetwork)
        self._vet = Vetting(
            self.surrogate, splits.train.x.centre, splits.val.x.centre, splits.val.y
        )

    def objective(self, network: Network, x: Interval, y: Interval) -> tuple[Tensor, Interval]:
        predicted = network(x.centre)
        return (predicted - y.centre).square().mean(), Interval.point(predicted)

    def on_train_end(self) -> None:
        super().on_train_end()
        self._vet = None

    def _judge_weights(self) -> None:
        super()._judge_weights()
        if self._vet:
            with evaluating(self.surrogate):
                self._vet()


class Search(_Pointwise):
    """A surrogate searched by batched, multi-start gradient ascent.

    Args:
        backbone: An MLP or a DeepONet.
        engine: The search and its effort.
    """

    def __init__(
        self, backbone: Backbone, engine: Engine = GradientSearch(), **kwargs: Any
    ) -> None:
        require_engine(engine, (GradientSearch,))
        super().__init__(backbone, engine, **kwargs)


class OptProp(_Pointwise):
    """The paper's baseline: a surrogate and two COBYLA runs for each output.

    Args:
        backbone: An MLP or a DeepONet.
        engine: COBYLA, and how many outputs it solves.
        boxes: Score only the first so many boxes; by default all.
    """

    def __init__(
        self,
        backbone: Backbone,
        engine: COBYLA = COBYLA(),
        boxes: int | None = None,
        **kwargs: Any,
    ) -> None:
        require_engine(engine, (COBYLA,))
        if boxes is not None:
            require_count("model.boxes", boxes)
        super().__init__(backbone, engine, **kwargs)
        self.cobyla, self.boxes = engine, boxes

    @property
    def name(self) -> str:
        return "opt_prop"

    def conclude(self, data: DataModule, best: Path, title: str) -> dict[str, float]:
        """A box may take hours, so none is bounded only to time it."""
        return {}

    def test_step(self, batch: Batch, batch_idx: int) -> Any:
        """Scores the chosen boxes and outputs; the prediction is NaN at the other outputs."""
        batch = as_batch(batch)
        if self._scores.on_points:
            return super().test_step(batch, batch_idx)
        outputs, surrogate = batch.y.lower.shape[1], self.surrogate
        chosen = self.cobyla.chosen(outputs).to(self.device)
        if batch_idx == 0:
            self._left = self.boxes
            if self.boxes or len(chosen) < outputs:
                boxes = f"the first {self.boxes}" if self.boxes else "all"
                message = (
                    f"Opt-Prop is scored on {boxes} boxes, at {len(chosen)} of {outputs} outputs."
                )
                warnings.warn(message, BoundsWarning, stacklevel=1)
        x, y = batch.x[: self._left], batch.y[: self._left]
        if not len(x):
            return None
        if self._left:
            self._left -= len(x)
        with surrogate.full_precision(), self._timing(len(x) * len(chosen) / outputs):
            solved = self.cobyla(surrogate.network().select(chosen), surrogate.scaled(x))
        blank = solved.lower.new_full((len(x), outputs), torch.nan)
        solved = solved.map(lambda end: blank.index_copy(1, chosen, end))
        return self._score(surrogate.physical(solved), y, chosen)
