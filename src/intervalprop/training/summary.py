"""What `fit` tells the user."""

from dataclasses import dataclass
from pathlib import Path

from intervalprop.config.parsing import Job
from intervalprop.data import Runs
from intervalprop.digits import aligned
from intervalprop.methods import Calibrated, Emulation, OnePass
from intervalprop.terminal import quoted
from intervalprop.tracking import location
from intervalprop.tracking.run import Run
from intervalprop.training.quality import MOST_NAMES, cross_validation, some


@dataclass(frozen=True)
class Fitted:
    """A finished run. Unless it is `final`, another follows that makes the model to use.

    If it `is_told`, the user has heard of its quality already.
    """

    job: Job
    run: Run
    scores: dict[str, float]
    output: Path | None
    is_told: bool
    final: bool

    @property
    def checkpoint(self) -> Path:
        return self.run.folder / "best.ckpt"

    def __str__(self) -> str:
        quality = [] if self.is_told else self._quality()
        parts = [self._heading(), quality, self._places() if self.final else []]
        return "".join("\n" + "\n".join(part) + "\n" for part in parts if part).rstrip()

    def _heading(self) -> list[str]:
        if isinstance(self.job.data, Runs) or isinstance(self.job.method, OnePass):
            return []
        schema = self.job.method.surrogate.schema
        lines = [f"{self.run.name}: {some(list(schema.inputs))} -> {some(schema.outputs)}"]
        if schema.is_field:
            names = ", ".join(schema.coordinate_names) or f"{schema.coordinates.shape[1]}, unnamed"
            lines.append(f"At {len(schema.coordinates)} points; coordinates: {names}")
        return lines

    def _quality(self) -> list[str]:
        method, scores = self.job.method, self.scores
        if isinstance(method, OnePass):
            return _student(scores, self.job.config["data"]["init_args"]["checkpoint"])
        tested = score_lines({key: scores[key] for key in scores if key.startswith("test/")})
        if isinstance(method, Emulation):
            held_out = ["", "On held-out data:", *tested] if tested else []
            samples = self.job.data.serve(pointwise=True).train
            return [*cross_validation(method.surrogate, samples), *held_out]
        if isinstance(method, Calibrated):
            return _calibration(method)
        return ["The best checkpoint, on held-out data:", *tested, *self._allowance()]

    def _allowance(self) -> list[str]:
        surrogate = self.job.method.surrogate
        if allowance := getattr(surrogate, "allowance", None):
            return str(allowance).splitlines()
        return ["These bounds make no allowance for the network's error: model.coverage is 0."]

    def _places(self) -> list[str]:
        folder, root = short(self.run.folder), short(self.job.root)
        model, schema = self.output or folder / "best.ckpt", self.job.method.surrogate.schema
        boxes = "boxes.npz" if schema.has_arrays else "boxes.csv"
        bounds = "bounds.vtu" if schema.cells else f"bounds.{'npz' if schema.is_field else 'csv'}"
        figures = ", ".join(str(folder / path.name) for path in sorted(folder.glob("*.png")))
        lines = [
            f"Run folder:  {folder}",
            f"Checkpoint:  {model}",
            f"Figures:     {figures}",
            f"Get bounds:  intervalprop propagate {quoted(model)} {boxes} -o {bounds}",
        ]
        if self.run.logger:
            option = "" if root == Path(location.DEFAULT_ROOT) else f" --root {quoted(root)}"
            lines.append(f"Open MLflow: intervalprop ui{option}")
        return lines


def score_lines(scores: dict[str, float]) -> list[str]:
    return aligned([[key, f"{value:.4g}"] for key, value in scores.items()])


def short(path: Path) -> Path:
    path = path.resolve()
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _calibration(method: Calibrated) -> list[str]:
    held, schema = method.surrogate.calibration, method.surrogate.schema
    assert held is not None
    if not held.coverage:
        return ["Trained a network from box to box. At this caution, its bounds have no margin."]
    margins = held.margin.view(-1, len(schema.channels)).amax(0).tolist()
    rows = [
        [name, f"{margin:.3g} {schema.units.get(name, '')}".strip()]
        for name, margin in zip(schema.channels, margins, strict=True)
    ]
    lines = [
        f"Trained a network from box to box. For its error on {held.samples} held-out intervals,",
        "each bound moves out by at most:",
        *aligned(rows[:MOST_NAMES]),
        f"The bounds then enclose at least {held.coverage:.1%} of true intervals like these.",
    ]
    if held.coverage < min(0.95, method.coverage):
        flagged = " With so few, every box gets the flag poor_fit." * method.surrogate.is_poor
        lines.append(f"More intervals are needed to show 95%: about 80 in all.{flagged}")
    return lines


def _student(scores: dict[str, float], teacher: str) -> list[str]:
    wider = scores["teacher/width_ratio"] - 1
    return [
        "Trained a one-pass network on that model's bounds. On boxes that it has not seen,",
        f"its own are typically {wider:.1%} wider, and enclose "
        f"{scores['teacher/enclosure_rate']:.0%} of the model's.",
        f"The slower, tighter model is {short(Path(teacher))}",
    ]
