import contextlib
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import cli, finish, python, refusal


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


_EARLY = {
    "fit none.csv --outputs y": "none.csv",
    "fit --config files/table --data.path none.csv": "none.csv",
    "fit --config none.yaml": "none.yaml",
    "fit --ckpt_path none.ckpt": "none.ckpt",
    "fit a.csv --ouputs y": "--outputs?",
    "fit a.csv --outputs y --caution much": "--caution takes a number",
    "fit a.csv --outputs y -o bounds.csv": "ends in .ckpt",
    "validate": "--ckpt_path",
    "test none.csv --ckpt_path a.ckpt": "none.csv",
    "predict --ckpt_path=none.ckpt": "none.ckpt",
    "propagate none.ckpt a.csv -o o.csv": "none.ckpt",
    "propagate a.ckpt a.csv -o o.csv --basis none.csv": "none.csv",
    "design a.ckpt none.yaml -o o.csv": "none.yaml",
    "report a.ckpt none.csv -o o.html": "none.csv",
    "report a.ckpt -o o.html": "file of boxes",
    "basis a.ckpt -o o.csv": "one of --length",
    "calibrate a.ckpt none.csv -o o.ckpt": "none.csv",
    "export none.ckpt -o o.onnx": "none.ckpt",
    "study none.yaml -o out": "none.yaml",
    "suggest a.csv --runs none.csv -o o.csv": "none.csv",
    "benchmark --config none.yaml": "none.yaml",
}
_EACH = """
import contextlib, sys
from intervalprop.cli import main
for words in sys.argv[1:]:
    with contextlib.suppress(SystemExit):
        main(words.split())
    assert not {"torch", "numpy"} & sys.modules.keys(), words
"""


def test_plain_mistakes_are_refused_before_torch_is_imported(tmp_path):
    for name in ("a.csv", "a.ckpt"):
        (tmp_path / name).touch()
    lines = finish(python("-c", _EACH, *_EARLY, cwd=tmp_path)).splitlines()
    for line, cause in zip(lines, _EARLY.values(), strict=True):
        assert line.startswith("error: ")
        assert cause in line
