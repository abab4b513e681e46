"""`fit`, `validate`, `test` and `predict`."""

import shlex
from pathlib import Path

from intervalprop.commands.propagate import Chunk, write_bounds
from intervalprop.errors import InputError
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.model import Query
from intervalprop.tracking import jobs, location
from intervalprop.tracking.config import Job, parse
from intervalprop.tracking.run import Run
from intervalprop.tracking.stored_config import SCORING_MAY_CHANGE


def run(command: str, settings: list[str]) -> None:
    job = parse(settings)
    if command == "fit":
        _fit(job)
        return
    if job.ckpt_path is None:
        raise InputError(f"`{command}` needs a trained model: give --ckpt_path RUN/best.ckpt.")
    changed = jobs.check_overrides(job, SCORING_MAY_CHANGE)
    if command == "predict":
        _predict(job, job.ckpt_path)
        return
    scores = jobs.score(job, command, job.ckpt_path)
    _print(scores)
    # Scores of other data, another engine or a calibrated copy are not the run's.
    if not changed and not job.header["surrogate"]["calibration"] and "run_id" in job.header:
        own = Run.find(job.root, job.header["run_name"], job.header["run_id"])
        if own and own.logger and command == "test":
            own.logger.log_metrics(scores, checkpoints.read(job.ckpt_path)["global_step"])
            own.logger.flush()


def _fit(job: Job) -> None:
    if (result := jobs.fit(job)) is None:
        return
    finished, scores = result
    folder = _short(finished.folder)
    print(f"\n{finished.name}: the best checkpoint on held-out data")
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


def _predict(job: Job, path: Path) -> None:
    surrogate = jobs.restore(job, path)
    folder = job.root
    if "run_id" in job.header:
        folder = location.run_folder(job.root, job.header["run_name"], job.header["run_id"])
    output = folder / ("predictions.npz" if surrogate.schema.is_field else "predictions.csv")
    batches = job.data.predict_dataloader()
    chunks: list[Chunk] = [(b.x, {}, done / len(batches)) for done, b in enumerate(batches, 1)]
    write_bounds(Query(surrogate), chunks, _short(output))


def _print(scores: dict[str, float]) -> None:
    width = max(map(len, scores), default=0)
    for key, value in scores.items():
        print(f"  {key:{width}}  {value:.4g}")


def _short(path: Path) -> Path:
    path = path.resolve()
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
