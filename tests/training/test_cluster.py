"""SLURM as far as its variables, its signal and a stand-in for `scontrol` show it."""

import errno
import fcntl
import json
import os
import shutil
import signal
from pathlib import Path

import pytest
from lightning.pytorch.utilities import rank_zero_only
from support import TINY, cli, mlflow_runs, newest_run, refusal, same_weights

from intervalprop.methods import Method

FIT = f"fit --config regression/naive {TINY} --trainer.max_epochs 3"


@pytest.fixture
def slurm(work, monkeypatch):
    def enter(job, tasks=1, rank=0, **others):
        variables = {"JOB_ID": job, "NTASKS": tasks, "PROCID": rank, "LOCALID": rank, "NODEID": 0}
        for name, value in (variables | {"JOB_NAME": "fit"} | others).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        # Lightning reads the rank when it is imported.
        monkeypatch.setattr(rank_zero_only, "rank", rank)

    return enter


def test_a_requeued_job_resumes_its_own_run_and_no_other_job_sees_it(slurm, monkeypatch):
    cli(FIT)
    whole, step, steps = newest_run(), Method.training_step, []
    Path("scontrol").write_text('#!/bin/sh\necho "$@" > requeued\n')
    Path("scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")

    def run_out_of_time(self, *args):
        steps.append(self.global_step)
        if len(steps) == 4:
            signal.raise_signal(signal.SIGUSR1)
            signal.raise_signal(signal.SIGTERM)
        return step(self, *args)

    monkeypatch.setattr(Method, "training_step", run_out_of_time)
    slurm(7)
    with pytest.raises(SystemExit, match="143"):
        cli(FIT)
    stopped = newest_run()
    assert Path("requeued").read_text() == "requeue 7\n"

    slurm(8)
    cli(FIT)
    assert newest_run() != stopped
    slurm(7, RESTART_COUNT=1)
    cli(FIT)
    assert newest_run() == stopped
    assert steps[:10] == [0, 1, 2, 3, 0, 1, 2, 3, 4, 5]
    assert steps[10:] == [2, 3, 4, 5]
    assert same_weights(stopped / "last.ckpt", whole / "last.ckpt")
    assert [run.info.status for run in mlflow_runs()[1]] == ["FINISHED"] * 3


def test_a_checkpoint_that_lightning_left_in_the_root_is_never_loaded(slurm, capsys):
    cli(f"{FIT} --seed_everything 1")
    shutil.copy(newest_run() / "last.ckpt", "mlruns/hpc_ckpt_1.ckpt")
    cli(FIT)
    clean = newest_run()
    slurm(9)
    cli(FIT)
    assert (newest_run() / "metrics.json").read_text() == (clean / "metrics.json").read_text()
    capsys.readouterr()
    cli(f"test --ckpt_path {clean}/best.ckpt")
    assert (
        f"{json.loads((clean / 'metrics.json').read_text())['test/cwc']:.4g}"
        in capsys.readouterr().out
    )


@pytest.mark.parametrize("others", [{}, {"NTASKS_PER_NODE": 8}])
def test_one_device_trains_and_logs_whatever_its_task(slurm, others):
    slurm(10, tasks=8, rank=3, **others)
    cli(FIT)
    (run,) = mlflow_runs()[1]
    assert {"train/loss", "val/loss", "test/cwc"} <= run.data.metrics.keys()


def test_without_file_locks_the_message_gives_a_remedy_that_works(work, capsys, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    message = refusal(FIT, capsys)
    assert "no file locks" in message
    assert "--trainer.logger false" in message
    cli(f"{FIT} --trainer.logger false")
    assert "test/cwc" in json.loads((newest_run() / "metrics.json").read_text())
