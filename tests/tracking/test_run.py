import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import requests
from support import (
    PROJECT,
    TINY,
    cli,
    finish,
    free_port,
    listens,
    mlflow_runs,
    newest_run,
    python,
    refusal,
    wait_for,
    write_runs,
)

import intervalprop
from intervalprop.methods import Naive
from intervalprop.tracking.store import open_experiment

SCORES = ["rmse_lower", "rmse_upper", "linex_lower", "linex_upper", "pinaw", "picp", "cwc"]
SCORES += ["crossing_rate", "enclosure_rate"]


@contextmanager
def serving(*arguments, port):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    command = [sys.executable, "-m", *map(str, arguments), "--port", str(port)]
    with subprocess.Popen(command, env=environment, start_new_session=True) as server:
        try:
            wait_for(lambda: listens(port), server)
            yield server
        finally:
            if server.poll() is None:
                os.killpg(server.pid, signal.SIGKILL)


@pytest.mark.draws
def test_a_run_has_its_columns_curves_scores_and_files(work, capsys):
    cli(f"fit --config poisson/mid_ibp {TINY} --seed_everything 3")
    client, (run,) = mlflow_runs()
    folder = newest_run()
    assert (run.info.run_name, run.info.status) == ("poisson-mid_ibp-ideal-n500-s3", "FINISHED")
    columns = {"problem": "poisson", "method": "mid_ibp", "setting": "ideal", "n_train": "500"}
    assert (columns | {"seed": "3"}).items() <= run.data.params.items()
    assert {f"{stage}/{name}" for stage in ("val", "test") for name in SCORES} <= set(
        run.data.metrics
    )
    assert len(client.get_metric_history(run.info.run_id, "train/loss")) == 2
    assert json.loads((folder / "metrics.json").read_text()).items() <= run.data.metrics.items()
    artifacts = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert {"config.yaml", "best.ckpt", "bounds.png", "parity.png"} <= artifacts
    assert [path.name for path in work.iterdir()] == ["mlruns"]
    printed = capsys.readouterr().out
    assert str(folder / "best.ckpt") in printed
    assert "intervalprop ui" in printed


def test_the_saved_config_repeats_the_run(work):
    cli(f"fit --config regression/naive {TINY} --model.cutoff null --model.loss.error Linex")
    first = newest_run()
    cli(f"fit --config {first}/config.yaml")
    for name in ("metrics.json", "config.yaml"):
        assert (newest_run() / name).read_text() == (first / name).read_text()


def test_points_alone_give_point_errors_and_no_interval_scores(trained):
    scores = json.loads((trained("table") / "metrics.json").read_text())
    assert scores.keys() == {"test/rmse/y", "test/rmse/z", "test/calibrated/enclosure_rate"}
    assert 1e-15 < scores["test/rmse/z"] < 1e-11
    assert (trained("table") / "parity.png").exists()


def test_scoring_commands_need_only_the_checkpoint_and_add_no_run(work, capsys):
    cli(f"fit --config regression/naive {TINY}")
    folder = newest_run()
    recorded = json.loads((folder / "metrics.json").read_text())
    capsys.readouterr()
    for command in ("test", "validate", "predict"):
        cli(f"{command} --ckpt_path {folder}/best.ckpt")
    printed = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines())
    assert float(printed["test/cwc"]) == pytest.approx(recorded["test/cwc"], rel=1e-3)
    assert "val/cwc" in printed
    assert len(pd.read_csv(folder / "predictions.csv")) == 3
    client, (run,) = mlflow_runs()
    assert len(client.get_metric_history(run.info.run_id, "test/cwc")) == 1


def test_another_root_gets_everything_and_a_moved_store_keeps_its_artifacts(work):
    shutil.rmtree("mlruns")
    cli(f"fit --config regression/naive {TINY} --trainer.default_root_dir 'else where'")
    assert [path.name for path in work.iterdir()] == ["else where"]
    shutil.move("else where", "mlruns")
    cli(f"test --ckpt_path {newest_run()}/best.ckpt")
    (run,) = mlflow_runs()[1]
    assert Path(run.info.artifact_uri.removeprefix("file://"), "best.ckpt").exists()
    assert [path.name for path in work.iterdir()] == ["mlruns"]


def test_processes_that_open_an_empty_folder_at_once_share_one_store(tmp_path):
    code = (
        "from pathlib import Path; import sys, time\n"
        "from intervalprop.tracking.run import Run\n"
        "Path(sys.argv[1]).touch()\n"
        "while len(list(Path().glob('ready*'))) < 2: time.sleep(0.001)\n"
        "Run.open(Path('mlruns'), sys.argv[1], None)"
    )
    names, fresh = ["ready1", "ready2"], os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    for process in [python("-c", code, name, cwd=tmp_path, env=fresh) for name in names]:
        finish(process)
    assert sorted(run.info.run_name for run in mlflow_runs(tmp_path)[1]) == names


def test_an_unreachable_server_is_reported_at_the_start(work, capsys, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
    assert "does not answer" in refusal(f"fit --config regression/naive {TINY}", capsys)


def test_the_ui_serves_the_store_and_losing_a_server_does_not_lose_the_training(
    work, capsys, monkeypatch
):
    port, epoch_end = free_port(), Naive.on_train_epoch_end
    with serving("intervalprop", "ui", port=port) as server:
        wait_for(lambda: requests.get(f"http://127.0.0.1:{port}/health", timeout=100).ok)

        def lose_the_server(self):
            if self.current_epoch == 1:
                os.killpg(server.pid, signal.SIGKILL)
            epoch_end(self)

        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        monkeypatch.setattr(Naive, "on_train_epoch_end", lose_the_server)
        cli(f"fit --config regression/naive {TINY} --trainer.max_epochs 3")
    assert "record of this run is incomplete" in capsys.readouterr().err
    assert "test/cwc" in json.loads((newest_run() / "metrics.json").read_text())

    monkeypatch.undo()
    cli(f"fit --ckpt_path {newest_run(work)}/last.ckpt")
    (run,) = mlflow_runs(work)[1]
    assert run.info.status == "FINISHED"
    assert "test/cwc" in run.data.metrics


def test_the_logged_model_and_its_server_give_the_bounds_of_propagate(trained, monkeypatch):
    folder = trained("table")
    boxes = {"a_lower": [0.2], "a_upper": [0.9], "b_lower": [2e11], "b_upper": [2e11 + 1e5]}
    boxes = pd.DataFrame(boxes | {"fixed_lower": [7.0], "fixed_upper": [7.0]})
    expected = intervalprop.load(folder / "best.ckpt").propagate(
        boxes.values[:, ::2], boxes.values[:, 1::2]
    )
    client, runs = mlflow_runs(folder.parents[2])
    (run_id,) = (run.info.run_id for run in runs if folder.name.endswith(run.info.run_id[:8]))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    uri, port = f"runs:/{run_id}/model", free_port()
    model = mlflow.pyfunc.load_model(uri)
    assert model.metadata.signature.outputs.input_names()[:4] == [
        "y_lower",
        "y_upper",
        "z_lower",
        "z_upper",
    ]
    with serving(
        "mlflow",
        "models",
        "serve",
        "-m",
        uri,
        "--env-manager",
        "local",
        "--host",
        "127.0.0.1",
        port=port,
    ):
        body = {"dataframe_records": boxes.to_dict("records")}
        answer = requests.post(f"http://127.0.0.1:{port}/invocations", json=body, timeout=100)
    for result in (model.predict(boxes), pd.DataFrame(answer.json()["predictions"])):
        np.testing.assert_array_equal(result[["y_upper", "z_upper"]], expected.upper)
        np.testing.assert_array_equal(result[["y_lower", "z_lower"]], expected.lower)


def test_the_logged_model_of_a_field_takes_and_gives_arrays(trained):
    lower, upper = np.array([[0.2, 0.4]]), np.array([[0.6, 0.5]])
    model = mlflow.pyfunc.load_model(trained("field") / "model")
    expected = intervalprop.load(trained("field") / "best.ckpt").propagate(lower, upper)
    result = model.predict({"p_lower": lower, "p_upper": upper})
    np.testing.assert_array_equal(result["v_upper"], expected.upper[..., 1])
    whole = model.predict({"p_lower": np.array([[0, 0]]), "p_upper": np.array([[1, 1]])})
    assert whole["v_upper"].max() == pytest.approx(100, rel=0.1)


def test_the_documented_lines_load_a_model_and_a_registered_one_follows_its_folder(
    work, monkeypatch, request
):
    cli(f"fit --config regression/naive {TINY}")
    page = (PROJECT / "docs/tracking.md").read_text(encoding="utf-8")
    lines = re.search(r"```python\n(import mlflow.*?)```", page, re.DOTALL)[1]
    client, (run,) = mlflow_runs()
    request.addfinalizer(lambda: mlflow.set_tracking_uri(None))
    exec(lines.replace("RUN_ID", run.info.run_id), names := {})
    box = pd.DataFrame({"x_lower": [0.2], "x_upper": [0.25]})
    expected = intervalprop.load(newest_run() / "best.ckpt").propagate([[0.2]], [[0.25]]).upper
    assert names["model"].predict(box)["y_upper"][0] == expected[0, 0]

    (logged,) = client.search_logged_models([run.info.experiment_id])
    client.create_registered_model("beam")
    client.create_model_version("beam", logged.model_uri, model_id=logged.model_id)
    shutil.move("mlruns", "moved")
    mlflow.set_tracking_uri(None)
    mlflow.set_tracking_uri(open_experiment(Path("moved"))[0])
    assert mlflow.pyfunc.load_model("models:/beam/1").predict(box)["y_upper"][0] == expected[0, 0]


def test_the_logged_model_brings_the_package_along(trained, tmp_path):
    model = trained("naive") / "model"
    *pinned, wheel = (model / "requirements.txt").read_text().split()
    assert all(re.fullmatch(r"\w+==[\w.]+", line) for line in pinned)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index", "--no-compile"]
    subprocess.run([*pip, "--target", tmp_path, wheel], cwd=model, check=True)
    loader = Path("intervalprop/tracking/mlflow_model.py")
    assert (tmp_path / loader).read_bytes() == (PROJECT / "src" / loader).read_bytes()


def test_another_file_is_scored_whole_and_training_rows_are_pointed_out(work, trained, capsys):
    command = f"--ckpt_path {trained('table')}/best.ckpt"
    write_runs("new.csv", rows=40, seed=5)
    capsys.readouterr()
    cli(f"test {command} --data.path new.csv")
    assert "Scores on 40 samples" in capsys.readouterr().out
    cli(f"predict {command} --data.path new.csv")
    written = pd.read_csv(trained("table") / "predictions-new.csv")
    np.testing.assert_allclose(
        written[["a_lower", "y_upper"]], pd.read_csv("new.csv")[["a", "y"]], atol=0.01
    )
    cli(f"test {command} --data.test_share 0.8")
    assert "were used in training" in capsys.readouterr().err
