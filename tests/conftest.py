import os

os.environ["OMP_NUM_THREADS"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)

import shutil

import pytest
import torch
from support import TINY, cli, newest_run, write_arrays, write_runs

from intervalprop.terminal import exit_quickly

torch.set_num_threads(1)
exit_quickly()


@pytest.fixture(autouse=True)
def _no_progress_figure(request, monkeypatch):
    """Drawing it is a tenth of a small study."""
    studies = {"studies", "cases"} & set(request.path.relative_to(request.config.rootpath).parts)
    if studies and not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("intervalprop.reporting.charts.progress", lambda path, *_: path.touch())


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """Creating MLflow's database takes seconds, so tests start from a copy of one."""
    from intervalprop.tracking.store import open_experiment

    root = tmp_path_factory.mktemp("store") / "mlruns"
    open_experiment(root)
    return root


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing the test predictions is a third of a tiny fit."""
    monkeypatch.setattr("intervalprop.training.callbacks.TestFigures.on_test_end", lambda *_: None)


@pytest.fixture
def work(tmp_path, monkeypatch, empty_store, request):
    """A working directory with an empty store. Fits draw only in a test marked `draws`."""
    if not request.node.get_closest_marker("draws"):
        request.getfixturevalue("no_figures")
    shutil.copytree(empty_store, tmp_path / "mlruns")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PL_GLOBAL_SEED", raising=False)
    return tmp_path


@pytest.fixture(scope="session")
def trained(tmp_path_factory, empty_store):
    """Run folders, trained once. `table` fits `support.truth`, and `field` two ramps on a grid."""
    from intervalprop.training.callbacks import TestFigures

    folder, runs, draw = tmp_path_factory.mktemp("trained"), {}, TestFigures.on_test_end
    shutil.copytree(empty_store, folder / "mlruns")
    table, arrays = write_runs(folder / "runs.csv"), write_arrays(folder / "runs.npz")
    commands = {
        "table": f"files/table --data.path {table} --data.outputs [y,z] --trainer.max_epochs 20",
        "field": f"files/field --data.path {arrays} --data.outputs [u,v] --trainer.max_epochs 5",
        "naive": "regression/naive --trainer.max_epochs 4",
        "crown": f"poisson/crown {TINY}",
    }

    def run(name):
        if name not in runs:
            # Whichever test asks first, even one with `no_figures`.
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(TestFigures, "on_test_end", draw)
                cli(f"fit --config {commands[name]} --trainer.default_root_dir {folder}/mlruns")
            runs[name] = newest_run(folder)
        return runs[name]

    return run
