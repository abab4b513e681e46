"""What `fit` tells the user."""

from dataclasses import dataclass
from pathlib import Path

from intervalprop.config.parsing import Job
from intervalprop.data import DataModule, Runs
from intervalprop.digits import aligned
from intervalprop.emulation.assessment import Fit
from intervalprop.errors import counted
from intervalprop.methods import Calibrated, Emulation, OnePass
from intervalprop.questions.schema import Schema
from intervalprop.terminal import quoted
from intervalprop.tracking import location
from intervalprop.tracking.run import Run

# Above this error, as a share of the output's spread, the allowance visibly widens the bounds.
_LOOSE = 0.05
# Above this one, they are mostly allowance.
_VAGUE = 0.3
_MOST_NAMES = 20


def reading(data: Runs) -> str:
    """What was taken for what. It comes first, so that a wrong choice can be stopped."""
    samples = data.runs.samples
    count = counted(len(samples), "run" if samples.exact else "interval")
    return "\n".join([f"Read {count} from {data.path}", *(f"  {note}" for note in data.runs.notes)])


@dataclass(frozen=True)
class Fitted:
    """A finished run. Unless it is `final`, another follows that makes the model to use."""

    job: Job
    run: Run
    scores: dict[str, float]
    output: Path | None
    final: bool

    @property
    def checkpoint(self) -> Path:
        return self.run.folder / "best.ckpt"

    def __str__(self) -> str:
        parts = [self._heading(), self._quality(), self._places() if self.final else []]
        return "".join("\n" + "\n".join(part) + "\n" for part in parts if part).rstrip()

    def _heading(self) -> list[str]:
        if isinstance(self.job.data, Runs) or isinstance(self.job.method, OnePass):
            return []
        schema = self.job.method.surrogate.schema
        lines = [f"{self.run.name}: {_some(list(schema.inputs))} -> {_some(schema.outputs)}"]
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
            emulator = method.surrogate
            held_out = ["", "On held-out data:", *tested] if tested else []
            return [
                *_choices(emulator.fits, emulator.schema),
                *_advice(method, self.job.data),
                *held_out,
            ]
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


def _choices(fits: list[Fit], schema: Schema) -> list[str]:
    shown = fits if len(fits) <= _MOST_NAMES else sorted(fits, key=lambda fit: -fit.relative)
    rows = [["output", "error", "of its spread", "within bounds", "model"]]
    for fit in shown[:_MOST_NAMES]:
        unit = schema.units.get(fit.name) or schema.units.get(fit.name.rpartition("_")[0], "")
        error = f"{fit.error:.3g} {unit}".strip()
        rows.append([fit.name, error, _percent(fit.relative), f"{fit.covered:.0%}", fit.model])
    rest = len(fits) - _MOST_NAMES
    more = [f"  and {rest} with smaller errors, which metrics.json lists"] if rest > 0 else []
    return ["Cross-validation, which predicts each run without it:", *aligned(rows), *more]


def _advice(method: Emulation, data: DataModule) -> list[str]:
    emulator = method.surrogate
    if weak := [fit for fit in emulator.fits if fit.poor or fit.relative > _VAGUE]:
        names = _some([fit.name for fit in weak])
        poor = any(fit.poor for fit in weak)
        result = "every box gets the flag poor_fit" if poor else "the bounds are wide"
        runs = len(data.serve(pointwise=True).train.x.lower.unique(dim=0))
        usual = 10 * min(emulator.schema.input_size, 20)
        if runs > 10 * usual:
            return [
                f"These runs do not pin down {names}, so {result}. More runs are",
                "unlikely to help: an input may be missing, or the results noisy or discontinuous.",
            ]
        return [
            f"More runs are needed: these do not pin down {names}, so {result}.",
            f"Check that no input is missing, then add about {max(runs, usual - runs):,} at new "
            "inputs; `intervalprop suggest` picks them.",
        ]
    if loose := [fit.name for fit in emulator.fits if fit.relative > _LOOSE]:
        return [
            f"The bounds allow for this error. More runs would tighten those of {_some(loose)},",
            "unless the error is the solver's own noise; `intervalprop suggest` picks them.",
        ]
    return [
        "The bounds allow for this error. What lies between the runs is inferred, so before you",
        "sign, run the inputs from `propagate --worst-case` in your solver.",
    ]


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
        *aligned(rows[:_MOST_NAMES]),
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


def _percent(share: float) -> str:
    if share < 1e-5:
        return "under 0.001%"
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def _some(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")
