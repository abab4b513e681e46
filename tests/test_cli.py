import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import PROJECT, TINY, cli, newest_run, refusal

import intervalprop


@pytest.mark.parametrize("arguments", ["--help", "fit --help", "propagate --help"])
def test_help_imports_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "intervalprop", *arguments.split()]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "usage: intervalprop" in result.stdout
    assert not re.search(r"\| +(torch|numpy|mlflow)$", result.stderr, re.MULTILINE)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit", "--config"),
        ("fit --config poisson/crwn", "crown"),
        ("fit --config poisson/augment", "--config poisson/naive --config poisson/augment"),
        ("fit --config benchmark/paper", "`intervalprop benchmark`"),
        ("fit --data.path a.csv --data.outputs y", "--config files/table"),
        ("fit --config", "--config needs a value"),
        ("fit --config files/table --data.output y", "Did you mean --data.outputs?"),
        ("fit --config files/table --data.outputs+ y", "at once"),
        ("fit --config files/table --max_epochs 3", "Did you mean --trainer.max_epochs?"),
        ("fit --config files/table --model.backbone.hidden 128", "hidden takes a list"),
        ("fit --config files/table --model.engine Magic", "GradientSearch, IBP"),
        ("fit --config poisson/naive --data.path a.csv", "--config files/table"),
        ("fit --config poisson/naive --trainer.max_epochs many", "max_epochs"),
        ("fit --config poisson/naive --data.problem.sensor 3", "sensor"),
        ("fit --config poisson/naive --data.batch_size 0", "batch_size"),
        ("fit --config poisson/naive --trainer.accelerator tpu", "xla"),
        ("fit --config poisson/naive --data.seed -1", "data.seed"),
        ("fit --config poisson/naive --trainer.limit_train_batches 0", "limit_train_batches"),
        (
            "fit --config poisson/naive --trainer.callbacks+=EarlyStopping "
            "--trainer.callbacks.monitor loss",
            "val/loss",
        ),
        ("fit --config files/table", "--data.path"),
        ("test --config poisson/naive", "--ckpt_path"),
        ("ui --root nowhere", "no runs"),
    ],
)
def test_mistakes_end_in_a_short_message(work, capsys, command, cause):
    assert cause in refusal(command, capsys)


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli("--version")
    assert re.fullmatch(r"intervalprop \d+\.\d+\S*\n", capsys.readouterr().out)


def exact_beam_bounds():
    boxes = pd.read_csv(PROJECT / "examples/boxes.csv")
    return [
        4 * boxes[f"load_{a}"] * 2**3 / (boxes[f"modulus_{b}"] * boxes[f"side_{b}"] ** 4)
        for a, b in (("lower", "upper"), ("upper", "lower"))
    ]


def test_the_worked_example_of_the_docs(work):
    shutil.copytree(PROJECT / "examples", "examples")
    page = (PROJECT / "docs/own-data.md").read_text(encoding="utf-8")
    script = re.search(r"## A worked example.*?```sh\n(.*?)```", page, re.DOTALL)[1]
    for line in script.replace("\\\n", "").splitlines():
        command = line.removeprefix("intervalprop ")
        cli(command.replace("RUN", str(newest_run())) if "RUN" in command else command)
    bounds = pd.read_csv("bounds.csv")
    assert bounds["design"].tolist() == ["slim", "medium", "stout"]
    found = bounds[["deflection_lower", "deflection_upper"]].T
    np.testing.assert_allclose(found, exact_beam_bounds(), rtol=0.02)
    assert Path("bounds.png").exists()


def test_a_python_simulator_plugs_in(work):
    shutil.copytree(PROJECT / "examples", work, dirs_exist_ok=True)
    cli("fit --config beam.yaml --trainer.max_epochs 15")
    model = intervalprop.load(newest_run() / "best.ckpt")
    bounds = model.propagate([900, 2, 0.054, 2e11], [1100, 2, 0.056, 2.1e11])
    expected = [end[0] for end in exact_beam_bounds()]
    assert [bounds.lower[0, 0], bounds.upper[0, 0]] == pytest.approx(expected, rel=0.03)


def test_an_installed_wheel_runs_a_bundled_config_under_the_lightning_alias(work):
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-index", "--target", "site", PROJECT], check=True)
    assert Path("site/intervalprop/configs/poisson/naive.yaml").exists()
    command = [
        sys.executable,
        "site/bin/lightning",
        "fit",
        "--config",
        "poisson/naive",
        *TINY.split(),
    ]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(work / "site")}, check=True)
    assert (newest_run() / "best.ckpt").exists()


@pytest.mark.parametrize("text", ["", "model: [1, 2"])
def test_a_broken_config_is_named(work, capsys, text):
    Path("mine.yaml").write_text(text)
    assert "mine.yaml" in refusal("fit --config poisson/naive --config mine.yaml", capsys)


@pytest.mark.parametrize(
    "then", [lambda: time.sleep(30), sys.exit], ids=["goes on", "exits with 0"]
)
def test_a_stop_that_a_library_swallows_still_ends_the_command(monkeypatch, then):
    def run(**_):
        with contextlib.suppress(BaseException):
            signal.raise_signal(signal.SIGTERM)
        then()

    monkeypatch.setattr("intervalprop.commands.ui.run", run)
    with pytest.raises(SystemExit) as stopped:
        cli("ui")
    assert stopped.value.code == 143
