"""What version 0.1 offered and stored keeps working. Additions pass; these tests never change."""

import inspect
import json
import pkgutil
import runpy
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import torch
import yaml

import intervalprop
from intervalprop.cli import main

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "v0_1/interface.json").read_text())
FLAGS = ["outside_range", "too_wide", "too_narrow", "unfamiliar", "crossed"]
record = SimpleNamespace(**runpy.run_path(str(HERE / "record.py")))

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of the release's files as the working directory."""
    shutil.copytree(HERE / "v0_1", tmp_path / "copy")
    monkeypatch.chdir(tmp_path / "copy")
    for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "PL_GLOBAL_SEED"):
        monkeypatch.delenv(name, raising=False)


def assert_same_table(now, before):
    """New columns may follow, and a flag may learn to rise."""
    assert list(now)[: before.shape[1]] == list(before)
    numbers = [name for name in before.select_dtypes("number") if name not in FLAGS]
    np.testing.assert_allclose(now[numbers], before[numbers], rtol=1e-3, atol=1e-4)
    assert (now[FLAGS].astype(int) >= before[FLAGS]).all(axis=None)


def assert_accepts(now, before):
    """Every call that `before` took means the same to `now`."""
    positional = [each for each in before if not each.startswith(("*", "..."))]
    for old, new in zip(positional, now[: len(positional)], strict=True):
        assert old in (new, new.partition("=")[0])
    named = {each.lstrip("*").partition("=")[0]: each.lstrip("*") for each in now}
    for old in (each[1:] for each in before if each.startswith("*") and each[1] != "*"):
        name = old.partition("=")[0]
        assert old in (named[name], name)
    for variadic in ("**", "..."):
        assert sum(e.startswith(variadic) for e in now) >= sum(
            e.startswith(variadic) for e in before
        )
    known = {each.lstrip("*").partition("=")[0] for each in before}
    required = {e.lstrip("*") for e in now if "=" not in e and not e.startswith(("**", "..."))}
    assert required <= known


@pytest.mark.parametrize("path", RELEASED["signatures"])
def test_names_and_signatures(path):
    thing = pkgutil.resolve_name(path)
    parent, _, name = path.rpartition(".")
    assert name in getattr(pkgutil.resolve_name(parent), "__all__", [name])
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        assert_accepts(record.parameters(thing), RELEASED["signatures"][path])


@pytest.mark.parametrize("path", RELEASED["abstract"])
def test_a_subclass_needs_no_new_method(path):
    assert pkgutil.resolve_name(path).__abstractmethods__ <= set(RELEASED["abstract"][path])


@pytest.mark.parametrize(("short", "long"), RELEASED["class_paths"].items())
def test_class_paths(short, long):
    assert pkgutil.resolve_name(long) is pkgutil.resolve_name(short)


@pytest.mark.parametrize("command", RELEASED["options"])
def test_options(command):
    assert set(RELEASED["options"][command]) <= set(record.options(command))


@pytest.mark.parametrize("name", RELEASED["configs"])
def test_bundled_configs_keep_their_settings(name):
    now = yaml.safe_load((HERE.parents[1] / f"configs/{name}.yaml").read_bytes())
    assert record.settings(RELEASED["configs"][name]).items() <= record.settings(now).items()


@pytest.mark.parametrize(
    ("options", "classes"),
    [
        ("poisson/mid_crown", "methods.CROWN losses.MidpointLoss"),
        ("darcy/ibp", "methods.IBP problems.Darcy backbones.DeepONet"),
        ("diffusion/inn", "methods.INN backbones.IntervalDeepONet problems.Diffusion"),
        ("oscillator/opt_prop", "methods.OptProp propagation.COBYLA problems.Oscillator"),
        ("regression/inn --config regression/augment", "backbones.IntervalMLP data.Generated"),
        ("poisson/one_pass", "methods.Naive methods.SearchAugmentation problems.Poisson"),
        ("files/field", "data.Field methods.Search propagation.GradientSearch"),
        ("poisson/crown --model.engine CROWN", "propagation.CROWN"),
        ("poisson/ibp --model.engine IBP", "propagation.IBP"),
    ],
)
def test_short_class_names_keep_their_meaning(stored, options, classes):
    config = yaml.safe_load(record.printed(f"fit --config {options} --print_config"))
    chosen = set(map(str, record.settings(config).values()))
    assert {f"intervalprop.{name}" for name in classes.split()} <= chosen


def assert_same_run(now, before):
    assert now["name"] == before["name"]
    for key in ("params", "metrics", "files"):
        assert set(before[key]) <= set(now[key])
    scores = {key: now["scores"][key] for key in before["scores"]}
    assert scores == pytest.approx(before["scores"], rel=1e-2)


def test_a_fit_keeps_its_name_keys_files_and_scores(stored):
    main(shlex.split(record.FITS["boxes"]))
    assert_same_run(record.logged("mlruns"), RELEASED["runs"]["boxes"])


def test_a_killed_run_resumes_to_the_scores_of_a_whole_one(stored):
    assert torch.load("killed/last.ckpt", weights_only=True)["global_step"] < 24
    main(["fit", "--ckpt_path", "killed/last.ckpt"])
    assert_same_run(record.logged("mlruns"), RELEASED["runs"]["runs"])


def test_a_stored_config_repeats_its_run(stored):
    main(["fit", "--config", "killed/config.yaml", "--trainer.logger", "false"])
    (path,) = Path("mlruns").glob("runs/*/metrics.json")
    now, before = json.loads(path.read_text()), RELEASED["runs"]["runs"]["scores"]
    assert {key: now[key] for key in before} == pytest.approx(before, rel=1e-2)


@pytest.mark.parametrize("name", record.PROPAGATIONS)
def test_stored_checkpoints_give_their_columns_and_bounds(stored, name):
    main(shlex.split(f"{record.PROPAGATIONS[name]} -o now.csv"))
    assert_same_table(pd.read_csv("now.csv"), pd.read_csv(name))


def test_the_python_interface(stored):
    model, before = intervalprop.load("calibrated.ckpt"), pd.read_csv("calibrated.csv")
    assert (model.inputs, model.outputs) == (["a", "b"], ["y", "z"])
    keywords = ["*coordinates=None", "*certify=False", "*worst_case=False"]
    assert_accepts(record.parameters(model.propagate), ["lower", "upper", *keywords])
    bounds = model.propagate([[0.2, 15], [0.5, 12]], [[0.7, 15], [3, 12]])
    fields = ["lower", "upper", "flags", "certified_lower", "certified_upper"]
    assert list(inspect.signature(type(bounds)).parameters)[:7] == [*fields, "lower_at", "upper_at"]
    assert list(bounds.flags)[:5] == FLAGS
    assert bounds.flags["outside_range"].tolist() == [False, True]
    np.testing.assert_allclose(bounds.upper, before[["y_upper", "z_upper"]], rtol=1e-4)


def test_a_saved_mlflow_model_gives_its_bounds(stored):
    boxes = pd.read_csv("boxes.csv").drop(columns="case")
    boxes["b_lower"] = boxes["b_upper"] = boxes.pop("b").astype(float)
    now = mlflow.pyfunc.load_model("model").predict(boxes)
    assert_same_table(now, pd.read_csv("served.csv").drop(columns="case"))
