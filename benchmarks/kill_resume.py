"""Kill one training run at 20 random moments, resume it each time, and check that nothing is lost.

python benchmarks/kill_resume.py
"""

import random
import signal
import subprocess
import time
from pathlib import Path

import torch
from mlflow import MlflowClient
from runs import COMMAND, fit, scratch

from intervalprop.model import checkpoint as checkpoints
from intervalprop.tracking.location import local_uri

KILLS, EPOCHS = 20, 500
OPTIONS = f"regression/ibp --trainer.max_epochs {EPOCHS}"


def command() -> list[str]:
    last = [str(path) for path in Path().glob("mlruns/runs/*/last.ckpt")]
    return [*COMMAND, "fit", *(["--ckpt_path", *last] if last else ["--config", *OPTIONS.split()])]


def written() -> list[int]:
    return [path.stat().st_mtime_ns for path in Path().glob("mlruns/runs/*/last.ckpt")]


def kill_once(rng: random.Random, first: bool) -> None:
    """One time in four at any moment of the start-up; otherwise while it trains and saves."""
    before, number = written(), rng.choice([signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
    with subprocess.Popen(command(), stderr=subprocess.DEVNULL) as process:
        if not first and rng.random() < 0.25:
            time.sleep(rng.uniform(0.5, 8))
        else:
            while written() == before and process.poll() is None:
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 3.5))
        process.send_signal(number)
    assert process.returncode in (128 + number, -number), f"exit status {process.returncode}"
    (folder,) = Path("mlruns/runs").iterdir()
    last, best = (checkpoints.read(folder / name)["epoch"] for name in ("last.ckpt", "best.ckpt"))
    print(f"{number.name}: last.ckpt at epoch {last}, best.ckpt at epoch {best}", flush=True)


def main() -> None:
    rng = random.Random(0)
    for kill in range(KILLS):
        kill_once(rng, first=kill == 0)
    subprocess.run(command(), check=True, capture_output=True)
    (folder,) = Path("mlruns/runs").iterdir()
    reference = fit(f"{OPTIONS} --trainer.default_root_dir reference").parent
    for name in ("last.ckpt", "best.ckpt"):
        ours, theirs = (checkpoints.read(run / name)["state_dict"] for run in (folder, reference))
        assert all(torch.equal(ours[key], theirs[key]) for key in theirs), f"{name} differs"

    client = MlflowClient(local_uri(Path("mlruns")))
    (run,) = client.search_runs([client.get_experiment_by_name("intervalprop").experiment_id])
    for key in ("train/loss", "val/loss"):
        steps = sorted(metric.step for metric in client.get_metric_history(run.info.run_id, key))
        assert steps == list(range(49, 50 * EPOCHS, 50)), f"{key} has gaps or repeats"
    assert run.info.status == "FINISHED"
    print(f"After {KILLS} kills: identical weights, one MLflow run, every epoch logged once.")


if __name__ == "__main__":
    with scratch():
        main()
