"""Windows as far as it can be imitated: its paths, code pages, shell and signals."""

import io
import locale
import nturl2path
import signal
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pandas as pd
import pytest
from mlflow.utils import file_utils, uri

from intervalprop import terminal
from intervalprop.cli import main
from intervalprop.config.parsing import parse
from intervalprop.errors import TrainingError
from intervalprop.tracking.location import artifacts_uri
from intervalprop.training import trainers

NAME = "\N{GREEK SMALL LETTER SIGMA}_max"


@pytest.mark.parametrize("root", [r"\\files\team$\50% load #2\mlruns", r"C:\my runs\mlruns"])
def test_mlflow_finds_the_artifacts_of_a_share_and_of_a_drive(monkeypatch, root):
    for module in (uri, file_utils):
        monkeypatch.setattr(module, "is_windows", lambda: True)
    monkeypatch.setattr("urllib.request.url2pathname", nturl2path.url2pathname)
    stored = artifacts_uri(PureWindowsPath(root))
    uri.is_local_uri(stored)
    of_run = uri.append_to_uri_path(stored, "7", "artifacts")
    assert file_utils.local_file_uri_to_path(of_run) == rf"{root}\artifacts\7\artifacts"


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("utf-8", NAME), ("utf-8-sig", NAME), ("utf-16", NAME), ("cp1252", "Höhe")],
)
def test_a_config_and_its_parts_are_read_in_their_own_encoding(
    tmp_path, monkeypatch, encoding, name
):
    real = io.open

    def in_code_page(file, mode="r", buffering=-1, encoding=None, *args, **kwargs):
        chosen = "cp1252" if "b" not in mode and encoding in (None, "locale") else encoding
        return real(file, mode, buffering, chosen, *args, **kwargs)

    data = f"class_path: Table\ninit_args: {{path: a.csv, outputs: [{name}], val_share: 2e-1}}\n"
    (tmp_path / "data.yaml").write_text(data, encoding)
    (tmp_path / "own.yaml").write_text(f"# {name}\ndata: data.yaml\nmodel: Kriging\n", encoding)
    monkeypatch.setattr("builtins.open", in_code_page)
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1252")
    job = parse(["--config", str(tmp_path / "own.yaml")])
    assert (job.data.outputs, job.data.val_share) == ([name], 0.2)


@pytest.mark.parametrize(("asked", "shown"), [("", NAME), ("cp1252", r"\u03c3_max")])
def test_any_name_survives_redirected_output(work, monkeypatch, asked, shown):
    pd.DataFrame({"a": [1, 2, 4, 7, 8], NAME: [3, 5, 9, 15, 17]}).to_csv("runs.csv", index=False)
    monkeypatch.setenv("PYTHONIOENCODING", asked)
    with Path("log").open("w", encoding="cp1252") as log:
        monkeypatch.setattr(sys, "stdout", log)
        main(["fit", "runs.csv", "--outputs", f"'[{NAME}]'", "--trainer.logger", "false"])
    assert shown in Path("log").read_text("utf-8")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("--data.outputs '[a,b]' -o x", ["--data.outputs", "[a,b]", "-o", "x"]),
        ("--outputs='[a, b]' 'my runs.csv'", ["--outputs=[a, b]", "my runs.csv"]),
        ("Young's --outputs y' 'a", ["Young's", "--outputs", "y'", "'a"]),
    ],
)
def test_the_single_quotes_that_cmd_leaves_are_applied(typed, meant):
    assert terminal.unquoted(typed.split()) == meant


def test_a_failed_training_is_reported_where_there_is_no_sigkill(monkeypatch):
    def fail(*_, **__):
        raise TrainingError("diverged")

    sent, job = [], SimpleNamespace(method=None, data=None, ckpt_path=None)
    strategy = SimpleNamespace(launcher=SimpleNamespace(kill=sent.append))
    monkeypatch.delattr(signal, "SIGKILL")
    with pytest.raises(TrainingError, match="diverged"):
        trainers.train(job, SimpleNamespace(callbacks=[], fit=fail, strategy=strategy), None)
    assert sent == [signal.SIGTERM]


def test_a_stop_reaches_its_handler_without_posix_signals(monkeypatch):
    monkeypatch.delattr(signal, "pthread_kill")
    monkeypatch.delattr("os.kill")
    with pytest.raises(terminal.Stopped), terminal.stoppable():
        terminal.signal_main_thread(signal.SIGTERM)
