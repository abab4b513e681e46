"""`fit`, `validate`, `test` and `predict`."""

import shlex
import warnings
from collections.abc import Iterator
from pathlib import Path

from intervalprop.config.parsing import Job, parse
from intervalprop.config.stored import SCORING_MAY_CHANGE
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.boxes import Chunk
from intervalprop.model.inference import Query
from intervalprop.model.surrogate import Surrogate
from intervalprop.pipelines.propagating import write_bounds
from intervalprop.tracking import location
from intervalprop.tracking.run import Run
from intervalprop.training import jobs
from intervalprop.training.checks import check_overrides

_SPLIT_SETTINGS = {"data.seed", "data.val_share", "data.test_share"}


def run(command: str, settings: list[str]) -> None:
    job = parse(settings)
    if command == "fit":
        _fit(job)
        return
    if job.ckpt_path is None:
        raise InputError(f"`{command}` needs a trained model: give --ckpt_path RUN/best.ckpt.")
    changed = check_overrides(job, SCORING_MAY_CHANGE)
    surrogate = jobs.restore(job, job.ckpt_path)
    same = job.data.matches(job.header["data"])
    resplit = "data.path" not in changed and bool(_SPLIT_SETTINGS & changed.keys())
    whole = not same and not resplit and job.data.hold_out_all()
    if not same and not resplit and not any(map(_selects_data, changed)):
        consequence = " The held-out rows are unknown, so every row is taken." if whole else ""
        message = f"The data differ from those that the model was trained on.{consequence}"
        warnings.warn(message, BoundsWarning, stacklevel=1)
    samples = job.data.splits.true_val if command == "validate" else job.data.splits.test
    if seen := surrogate.domain.count_seen(samples.x):
        message = f"At least {seen} of these {len(samples)} samples were used in training."
        warnings.warn(message, BoundsWarning, stacklevel=1)
    if command == "predict":
        _predict(job, surrogate, f"predictions-{job.data.label}" if whole else "predictions")
        return
    scores = jobs.score(job, command, job.ckpt_path)
    print(f"Scores on {len(samples)} samples")
    _print(scores)
    # Scores of other data, another engine or a calibrated copy are not the run's.
    calibrated = job.header["surrogate"]["calibration"]
    if same and not changed and not calibrated and "run_id" in job.header:
        own = Run.find(job.root, job.header["run_name"], job.header["run_id"])
        if own and own.logger and command == "test":
            own.logger.log_metrics(scores, checkpoints.read(job.ckpt_path)["global_step"])
            own.logger.flush()


def _selects_data(key: str) -> bool:
    """Whether the user who changes this setting expects other data than training had."""
    return key in ("data", "data.path", "data.pointwise") or key.startswith("data.problem")


def _fit(job: Job) -> None:
    if (result := jobs.fit(job)) is None:
        return
    finished, scores = result
    folder = _short(finished.folder)
    schema = job.method.surrogate.schema
    print(f"\n{finished.name}: {_some(list(schema.inputs))} -> {_some(schema.outputs)}")
    if schema.is_field:
        names = ", ".join(schema.coordinate_names) or f"{schema.coordinates.shape[1]}, unnamed"
        print(f"At {len(schema.coordinates)} points; coordinates: {names}")
    print("The best checkpoint, on held-out data:")
    _print(scores)
    print(f"\nRun folder:  {folder}")
    print(f"Checkpoint:  {folder / 'best.ckpt'}")
    print(f"Figures:     {', '.join(str(folder / p.name) for p in sorted(folder.glob('*.png')))}")
    checkpoint = shlex.quote(str(folder / "best.ckpt"))
    print(f"Get bounds:  intervalprop propagate {checkpoint} boxes.csv -o bounds.csv")
    if finished.logger:
        root = _short(job.root)
        option = "" if root == Path(location.DEFAULT_ROOT) else f" --root {shlex.quote(str(root))}"
        print(f"Open MLflow: intervalprop ui{option}")


def _predict(job: Job, surrogate: Surrogate, name: str) -> None:
    """Writes each box beside its bounds, since the test rows are a shuffled subset."""
    folder, schema = job.root, surrogate.schema
    if "run_id" in job.header:
        folder = location.run_folder(job.root, job.header["run_name"], job.header["run_id"])
    batches = job.data.predict_dataloader()

    def chunks() -> Iterator[Chunk]:
        for done, (x, _) in enumerate(batches, 1):
            ends = {"lower": schema.split_inputs(x.lower), "upper": schema.split_inputs(x.upper)}
            inputs = {
                f"{key}_{end}": ends[end][key].numpy() for key in schema.inputs for end in ends
            }
            yield x, inputs, done / len(batches)

    suffix = "npz" if schema.is_field or schema.has_arrays else "csv"
    print(write_bounds(Query(surrogate), chunks(), _short(folder / f"{name}.{suffix}")))


def _print(scores: dict[str, float]) -> None:
    width = max(map(len, scores), default=0)
    for key, value in scores.items():
        print(f"  {key:{width}}  {value:.4g}")


def _some(names: list[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _short(path: Path) -> Path:
    path = path.resolve()
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
