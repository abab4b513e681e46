import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import PROJECT, TINY, cli, newest_run

import intervalprop
from intervalprop.experiments.grid import cells_of

PROBLEMS = ["regression", "poisson", "darcy", "diffusion", "oscillator"]
CONFIGS = [
    path
    for problem in PROBLEMS
    for path in sorted((PROJECT / "configs" / problem).glob("*.yaml"))
    if path.stem not in ("augment", "auto", "kriging", "linear")
]


@pytest.fixture(scope="module")
def root(tmp_path_factory, empty_store):
    """One store for all configs, so that each problem's data are generated once."""
    return shutil.copytree(empty_store, tmp_path_factory.mktemp("configs") / "mlruns")


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
@pytest.mark.parametrize("overlay", [False, True], ids=["plain", "augmented"])
@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_config_trains_reloads_and_propagates(root, config, overlay):
    options = f"--config {config.with_name('augment.yaml')}" if overlay else ""
    if config.stem == "one_pass" and not overlay:
        options += " --data.augmentation.boxes 4 --data.augmentation.steps 2"
    if config.stem == "opt_prop":
        options += " --model.engine.outputs 1 --model.engine.evaluations 5 --model.boxes 1"
    cli(f"fit --config {config} {options} {TINY} --trainer.default_root_dir {root}")
    run = newest_run(root.parent)
    assert f"{config.parent.name}-{config.stem.replace('one_pass', 'naive')}-" in run.name
    assert ("augmented" in run.name) == overlay
    assert not np.isnan(json.loads((run / "metrics.json").read_text())["test/rmse_upper"])

    model = intervalprop.load(run / "best.ckpt")
    schema = model.surrogate.schema
    lower = np.full((1, schema.input_size), 0.1)
    bounds = model.propagate(lower, lower + 0.05)
    assert bounds.lower.shape == (1, len(schema.coordinates))
    assert np.isfinite(bounds.upper - bounds.lower).all()
    assert not bounds.flags["crossed"].any()


def test_the_benchmark_grids_hold_the_cells_of_the_published_tables():
    published = pd.read_csv(PROJECT / "benchmarks/published.csv")
    labels = ["problem", "setting", "n_train", "method"]
    for name in ("paper", "results"):
        cells = pd.DataFrame(
            cell.labels for cell in cells_of(PROJECT / f"configs/benchmark/{name}.yaml")
        )
        assert len(published.merge(cells[labels].drop_duplicates())) == len(published)
    assert len(cells_of(PROJECT / "configs/benchmark/architecture.yaml")) == 48
