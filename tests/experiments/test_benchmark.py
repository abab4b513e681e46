import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from support import cli, finish, refusal, start, wait_for

GRID = """
problem: regression
method: [naive, ibp]
n_train: 20
seed: [0, 1]
model.backbone.hidden: [[4], [8, 8]]
trainer.max_epochs: 1
"""


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("cells/[!.]*.json")}


def test_a_killed_grid_completes_and_dask_gives_the_same_scores(work):
    Path("grid.yaml").write_text(GRID)
    command = "benchmark --config grid.yaml -o local --workers 2"
    process = start(command)
    wait_for(lambda: len(finished("local")) >= 3, process)
    process.kill()
    finish(process, -9)
    done = finished("local")
    assert len(done) < 8
    cli(command)
    assert done.items() <= finished("local").items()

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster:
        cli(f"benchmark --config grid.yaml -o dask --dask {cluster.scheduler_address}")
    assert Path("dask/results.csv").read_text() == Path("local/results.csv").read_text()

    table = pd.read_csv("local/results.csv").query("metric == 'cwc' and method == 'ibp'")
    assert table["model.backbone.hidden"].tolist() == ["[4]", "[8, 8]"]
    cells = [json.loads(path.read_text()) for path in finished("local") if "ibp" in path.name]
    values = [cell["scores"]["test/cwc"] for cell in cells]
    assert table["mean"].mean() == pytest.approx(np.mean(values), rel=1e-5)
    assert table["seeds"].tolist() == [2, 2]
    assert Path("local/results.md").read_text().count("| regression |") == 4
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
