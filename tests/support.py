"""What several test files share."""

import importlib.util
import re
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from intervalprop.cli import main
from intervalprop.interval import Interval

PROJECT = Path(__file__).parents[1]
TINY = "--trainer.max_epochs 2 --data.steps_per_epoch 2 --data.problem.splits [1000,4,3]"
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"\d+(?:\.\d+)?")
# The beam's model is within 0.1% of its solver, whichever way the rounding goes.
FITTED = 0.002


def blocks(page, language):
    """The blocks of code on a page of the manual."""
    found = FENCED.findall((PROJECT / page).read_text(encoding="utf-8"))
    return [text for kind, text in found if kind == language]


def missing(quoted, output):
    """The first quoted line that the output lacks, in this order and with these numbers."""

    def matches(line, other):
        wording = [NUMBER.sub("#", it).split() for it in (line, other)]
        numbers = [list(map(float, NUMBER.findall(it))) for it in (line, other)]
        return wording[0] == wording[1] and numbers[0] == pytest.approx(numbers[1], rel=FITTED)

    rest = iter(output.splitlines())
    lines = [line for line in quoted.splitlines() if line != "..."]
    return next((line for line in lines if not any(matches(line, it) for it in rest)), None)


def cli(command):
    main(shlex.split(command))


def refusal(command, capsys):
    """The message with which the command fails."""
    capsys.readouterr()
    with pytest.raises(SystemExit) as stopped:
        cli(command)
    assert stopped.value.code == 1
    message = capsys.readouterr().err.split("error: ", 1)[1]
    assert len(message) < 900
    return message


def start(command, **kwargs):
    return python("-m", "intervalprop", *shlex.split(command), **kwargs)


def python(*args, **kwargs):
    return subprocess.Popen(
        [sys.executable, *args],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **kwargs,
    )


def finish(process, status=0):
    try:
        output = process.communicate(timeout=300)[0]
    finally:
        process.kill()
    assert process.returncode == status, output
    return output


def wait_for(condition, process=None):
    deadline = time.monotonic() + 200
    while not condition():
        assert process is None or process.poll() is None, "the process ended early"
        assert time.monotonic() < deadline
        time.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def newest_run(folder=Path()):
    return max(folder.glob("mlruns/runs/*/config.yaml"), key=lambda p: p.stat().st_mtime).parent


def mlflow_runs(folder=Path()):
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{folder.resolve()}/mlruns/mlflow.db")
    experiment = client.get_experiment_by_name("intervalprop").experiment_id
    return client, client.search_runs([experiment])


def same_weights(first, second):
    a, b = (torch.load(path, weights_only=True)["state_dict"] for path in (first, second))
    return a.keys() == b.keys() and all(torch.equal(a[key], b[key]) for key in a)


def interval(lower, upper):
    return Interval(*(torch.tensor(end, dtype=torch.float64) for end in (lower, upper)))


def truth(a, b):
    """`y` peaks inside the range of `a`; `b` is 2e11 +- 1e6, and `z` of order 1e-9."""
    return {"y": a * (1 - a), "z": 1e-9 * (b - 2e11) / 1e6}


def write_runs(path, rows=300, seed=0):
    a, b = np.random.default_rng(seed).uniform([0, 2e11 - 1e6], [1, 2e11 + 1e6], (rows, 2)).T
    pd.DataFrame({"a": a, "b": b, "fixed": 7.0, **truth(a, b)}).to_csv(path, index=False)
    return path


def write_arrays(path):
    """`u = p0 * s` and `v = 100 * p1 * t` on a 5 x 4 grid of `s` and `t`."""
    p = np.random.default_rng(0).uniform(0, 1, (200, 2))
    s, t = np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 4), indexing="ij")
    np.savez(path, p=p, u=p[:, :1, None] * s, v=100 * p[:, 1:, None] * t)
    return path


needs_lirpa = pytest.mark.skipif(
    importlib.util.find_spec("auto_LiRPA") is None, reason="auto_LiRPA is not installed"
)
