"""The README, run as it is written on the package as pip installs it."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import requests
from beam_truth import TRUE, deflections, true_deflections
from support import (
    FENCED,
    PROJECT,
    finish,
    free_port,
    listens,
    missing,
    mlflow_runs,
    python,
    wait_for,
)

README = (PROJECT / "README.md").read_text(encoding="utf-8")
(_, SET_UP), *BLOCKS = FENCED.findall(README)
UI = "lightning ui"
# Training magnifies another CPU's rounding up to the deviation between seeds, which is 5% here.
TRAINED = 0.2

# One process for all the blocks, since each command would import torch anew.
DRIVER = """
import contextlib, io, json, pathlib, runpy, shlex, sys
import intervalprop
assert pathlib.Path(intervalprop.__file__).parents[1].name == "site"
printed = []
for language, code in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        if language == "python":
            exec(code, {})
        for sys.argv in map(shlex.split, code.splitlines() if language == "sh" else []):
            try:
                runpy.run_path(f"site/bin/{sys.argv[0]}", run_name="__main__")
            except SystemExit as stop:
                assert not stop.code
    printed.append(out.getvalue())
pathlib.Path("printed.json").write_text(json.dumps(printed))
"""


def test_the_readme_runs_and_prints_what_it_quotes(work):
    """One test, since parallel workers would each repeat a shared fixture."""
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-index", "--target", "site", PROJECT], check=True)
    # Not configs/: the wheel must bring its own, as it must its templates.
    shutil.copytree(PROJECT / "examples", "examples")
    installed = os.environ | {"PYTHONPATH": str(work / "site")}
    # The UI runs until it is stopped, so it gets a process of its own.
    scripts = [(language, code.replace(f"{UI}\n", "")) for language, code in BLOCKS]
    finish(python("-c", DRIVER, json.dumps(scripts), env=installed))
    printed = json.loads(Path("printed.json").read_text())

    for (language, quoted), output in zip(BLOCKS[1:], printed, strict=False):
        if language == "text":
            assert missing(quoted, output) is None, output
    check_training(printed[0])
    check_decisions()
    with ui(installed) as address:
        check_comparison(address)


def check_training(output):
    key, *quoted = re.search(r"`(test/\w+)` is about (\S+) for .*? and (\S+) for", README).groups()
    scores = re.findall(rf"{key} +(\S+)", output)
    assert list(map(float, scores)) == pytest.approx(list(map(float, quoted)), rel=TRAINED)
    client, runs = mlflow_runs()
    epochs = {
        run.data.params["method"]: len(client.get_metric_history(run.info.run_id, "val/loss"))
        for run in runs
        if run.data.params.get("problem") == "regression"
    }
    assert epochs == {"naive": 25, "ibp": 20}
    assert sum(run.data.params.get("method") == "naive" for run in runs) == 1
    assert {run.info.status for run in runs} == {"FINISHED"}


def check_decisions():
    assert f"[{len(pd.read_csv('examples/runs.csv'))} runs]" in README
    np.testing.assert_allclose(deflections("study/bounds.csv")[:, 0], TRUE[:, 1], rtol=0.005)
    np.testing.assert_allclose(deflections("bounds.csv"), TRUE, rtol=0.005)
    assert pd.read_csv("bounds.csv")["verdict"].tolist() == ["fail", "fail", "pass"]
    best = pd.read_csv("best.csv")
    assert true_deflections(best["side_lower"][0] + 1)[1] == pytest.approx(11, rel=0.005)
    assert "stout" in Path("report.html").read_text(encoding="utf-8")
    assert "fail" in Path("study.html").read_text(encoding="utf-8")


@contextmanager
def ui(environment):
    """The installed program itself, on a port that is free. Ctrl-C must close it."""
    assert f"\n{UI}\n" in README
    port = free_port()
    command = [*shlex.split(f"site/bin/{UI}"), "--port", str(port)]
    output = {"stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, start_new_session=True, **output) as server:
        try:
            wait_for(lambda: listens(port), server)
            yield server.stdout.readline().split()[-1]
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 130
            wait_for(lambda: not listens(port))
        finally:
            if server.poll() is None:
                os.killpg(server.pid, signal.SIGKILL)


def check_comparison(address):
    host, experiment = re.match(r"(http://127\.0\.0\.1:\d+)/#/experiments/(\d+)/", address).groups()
    query = {"experiment_ids": [experiment], "filter": "params.problem = 'regression'"}
    answer = requests.post(f"{host}/api/2.0/mlflow/runs/search", json=query, timeout=100)
    names = sorted(run["info"]["run_name"] for run in answer.json()["runs"])
    assert names == ["regression-ibp-ideal-n100-s0", "regression-naive-ideal-n100-s0"]


@pytest.mark.parametrize("output", ["b 2\na 8.765", "a 8.8\nb 2", "a 8.765\nc 2", "a 8.765"])
def test_a_wrong_quotation_is_noticed(output):
    assert missing("a 8.765\n...\nb 2", "a  8.766\nmore\nb 2") is None
    assert missing("a 8.765\n...\nb 2", output)


def test_the_set_up_activates_what_make_installs():
    makefile = (PROJECT / "Makefile").read_text(encoding="utf-8")
    target, folder = re.fullmatch(r"make (\w+)\n\. (\S+)/bin/activate\n", SET_UP).groups()
    assert f"\n{target}: $(VENV)/.installed\n" in makefile
    assert f"\nVENV ?= {folder}\n" in makefile
