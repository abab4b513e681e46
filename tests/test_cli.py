import contextlib
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import cli, refusal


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


@pytest.mark.parametrize(
    "words",
    ["fit none.csv --outputs y", "propagate none.ckpt b.csv -o o.csv", "study none.yaml -o out"],
)
def test_a_missing_file_is_refused_before_torch_is_imported(words, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "intervalprop", *words.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "none." in done.stderr
    assert "torch" not in done.stderr
