import itertools
import json

import numpy as np
import pandas as pd
import pytest
from support import PROJECT, TINY, cli, newest_run

import intervalprop
from intervalprop.config.bundled import find_config, read_yaml
from intervalprop.experiments.grid import cells_of

PROBLEMS = ["regression", "poisson", "darcy", "diffusion", "oscillator"]
METHODS = sorted({path.stem for path in PROJECT.glob("configs/poisson/*.yaml")} - {"augment"})
EMULATED = ["auto", "kriging", "linear"]
ON_BOXES = ["crown", "ibp", "inn", "mid_crown", "mid_ibp", "naive", "opt_prop"]
# `auto` tries kriging on every problem.
PLAIN = [(p, m) for p in PROBLEMS for m in METHODS if m != "kriging" or p == "oscillator"]
PLAIN += [("reaction", path.stem) for path in sorted(PROJECT.glob("configs/reaction/*.yaml"))]
# The overlay changes the data alone, so each method and each problem meets it once.
AUGMENTED = list(zip(itertools.cycle(PROBLEMS), [*ON_BOXES, "one_pass", "search"]))
CHEAPER = {
    "one_pass": "--data.augmentation.boxes 4 --data.augmentation.steps 2",
    "opt_prop": "--model.engine.outputs 1 --model.engine.evaluations 5 --model.boxes 1",
    **dict.fromkeys(EMULATED, "--data.n_train 12"),
}

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """One root for all configs, so that each problem's data are generated once."""
    return tmp_path_factory.mktemp("configs") / "mlruns"


def train_reload_and_propagate(root, problem, method, options):
    cli(f"fit --config {problem}/{method} {options} {TINY} --root {root} --trainer.logger false")
    run = newest_run(root.parent)
    assert f"{problem}-{method.replace('one_pass', 'naive')}-" in run.name
    assert not np.isnan(json.loads((run / "metrics.json").read_text())["test/rmse_upper"])

    model = intervalprop.load(run / "best.ckpt")
    schema = model.surrogate.schema
    lower = np.full((1, schema.input_size), 0.1)
    bounds = model.propagate(lower, lower + 0.05)
    assert bounds.lower.shape == (1, len(schema.coordinates))
    assert np.isfinite(bounds.upper - bounds.lower).all()
    assert not bounds.flags["crossed"].any()
    return run


def test_kriging_has_the_settings_of_auto():
    for problem in PROBLEMS:
        kriging, auto = (read_yaml(find_config(f"{problem}/{m}")) for m in ("kriging", "auto"))
        assert kriging == auto | {"model": {"class_path": "Kriging"}}


@pytest.mark.parametrize(("problem", "method"), PLAIN)
def test_every_config_trains_reloads_and_propagates(root, request, problem, method):
    if method != "naive" and (problem, method) != ("poisson", "opt_prop"):
        request.getfixturevalue("no_figures")
    run = train_reload_and_propagate(root, problem, method, CHEAPER.get(method, ""))
    assert "augmented" not in run.name


@pytest.mark.parametrize(("problem", "method"), AUGMENTED)
def test_the_overlay_augments(root, no_figures, problem, method):
    options = f"--config {problem}/augment {CHEAPER['opt_prop'] * (method == 'opt_prop')}"
    assert "augmented" in train_reload_and_propagate(root, problem, method, options).name


def test_the_benchmark_grids_hold_the_cells_of_the_published_tables():
    published = pd.read_csv(PROJECT / "benchmarks/published.csv")
    labels = ["problem", "setting", "n_train", "method"]
    for name in ("paper", "results"):
        cells = pd.DataFrame(
            cell.labels for cell in cells_of(PROJECT / f"configs/benchmark/{name}.yaml")
        )
        assert len(published.merge(cells[labels].drop_duplicates())) == len(published)
    assert len(cells_of(PROJECT / "configs/benchmark/architecture.yaml")) == 48
