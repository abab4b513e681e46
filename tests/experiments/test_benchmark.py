import json
import multiprocessing
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from support import cli, finish, mlflow_runs, refusal, start, wait_for, write_runs

from intervalprop.experiments import executors
from intervalprop.experiments import sweep as freshness
from intervalprop.experiments.sweep import Sweep

GRID = """
problem: regression
method: ibp
n_train: 20
seed: [0, 1]
model.backbone.hidden: [[4], [8, 8]]
trainer.max_epochs: 1
"""


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("cells/[!.]*.json")}


def test_a_killed_grid_completes_and_dask_gives_the_same_scores(work, monkeypatch):
    Path("grid.yaml").write_text(GRID)
    command = "benchmark --config grid.yaml -o local --workers 1"
    process = start(command)
    wait_for(lambda: len(finished("local")) >= 1, process)
    process.kill()
    finish(process, -9)
    done = finished("local")
    assert len(done) < 4
    assert "RUNNING" not in {run.info.status for run in mlflow_runs()[1]}
    cli(command.replace("--workers 1", "--workers 2"))
    assert done.items() <= finished("local").items()

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **options) as cluster:
        shutil.copytree("mlruns", "chosen/mlruns", ignore=shutil.ignore_patterns("runs"))
        before = len(mlflow_runs(Path("chosen"))[1])
        monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///chosen/mlruns/mlflow.db")
        cli(f"benchmark --config grid.yaml -o dask --dask {cluster.scheduler_address}")
    assert len(mlflow_runs(Path("chosen"))[1]) == before + 4
    assert Path("dask/results.csv").read_text() == Path("local/results.csv").read_text()

    table = pd.read_csv("local/results.csv").query("metric == 'cwc' and method == 'ibp'")
    assert table["model.backbone.hidden"].tolist() == ["[4]", "[8, 8]"]
    cells = [json.loads(path.read_text()) for path in finished("local") if "ibp" in path.name]
    values = [cell["scores"]["test/cwc"] for cell in cells]
    assert table["mean"].mean() == pytest.approx(np.mean(values), rel=1e-5)
    assert table["seeds"].tolist() == [2, 2]
    assert Path("local/results.md").read_text().count("| regression |") == 2
    assert Path("local/results.png").exists()


def test_a_failed_cell_and_a_dead_worker_are_recorded_and_the_rest_go_on(work, capsys):
    Path("crash.py").write_text(
        "import os, torch\nclass Fatal(torch.optim.SGD):\n    def step(*_, **__): os._exit(1)\n"
    )
    Path("grid.yaml").write_text(
        "{problem: regression, method: naive, trainer.max_epochs: 1,"
        " grids: [{model.optimizer: crash.Fatal}, {n_train: [5000, 20]}]}"
    )
    assert "2 of 3 cells failed" in refusal(
        "benchmark --config grid.yaml -o out --workers 1", capsys
    )
    records = "".join(path.read_text() for path in finished("out"))
    assert "only 1000 samples" in records
    assert "died" in records
    assert set(pd.read_csv("out/results.csv")["n_train"]) == {20}


def test_a_cell_opens_again_when_its_code_or_its_data_change(work, monkeypatch):
    monkeypatch.syspath_prepend(work)
    monkeypatch.setattr(freshness, "PACKAGE", work / "package")
    Path("package").mkdir()
    Path("own_optimiser.py").write_text("from own_helper import Mine\n")
    Path("own_helper.py").write_text("from torch.optim import SGD as Mine\n")
    write_runs("runs.csv", rows=12)
    Path("grid.yaml").write_text(
        "grids: [{problem: regression, method: naive, model.optimizer: own_optimiser.Mine}, {"
        "problem: files, method: auto, setting: pointwise, data.path: runs.csv, data.outputs: y}]"
    )

    def finish_open_cells():
        sweep = Sweep(Path("grid.yaml"), Path("out"))
        list(sweep.recording((cell, {"scores": {}}) for cell in sweep.open))
        return [cell.labels["method"] for cell in sweep.open]

    assert [finish_open_cells(), finish_open_cells()] == [["naive", "auto"], []]
    Path("own_helper.py").write_text("from torch.optim import Adam as Mine\n")
    assert finish_open_cells() == ["naive"]
    write_runs("runs.csv", rows=12, seed=1)
    assert finish_open_cells() == ["auto"]
    Path("package/new.py").write_text("changed = True\n")
    assert finish_open_cells() == ["naive", "auto"]


def test_more_workers_are_awaited_than_windows_allows_at_once(monkeypatch):
    def wait(handles, timeout=None):
        assert len(handles) <= 63
        return multiprocessing.connection.wait(handles, 0)

    monkeypatch.setattr(executors, "wait", wait)
    ours, theirs = zip(*(multiprocessing.Pipe() for _ in range(70)), strict=True)
    theirs[-1].send("done")
    assert executors.ready(list(ours)) == [ours[-1]]


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ("{problem: poisson}", "`method`"),
        ("{problem: poisson, method: crow}", "crown"),
        ("{problem: poisson, method: ibp, seeds: [1]}", "`seeds`"),
        ("{problem: poisson, method: ibp, setting: best}", "'best'"),
        ("[1, 2", "YAML"),
    ],
)
def test_a_bad_grid_is_refused(work, capsys, grid, cause):
    Path("grid.yaml").write_text(grid)
    assert cause in refusal("benchmark --config grid.yaml", capsys)
