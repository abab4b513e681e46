"""What version 0.2 offered keeps working. Additions pass; these tests never change."""

import functools
import inspect
import json
import pkgutil
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from compatibility.record import options, printed, settings
from compatibility.test_released import assert_accepts
from compatibility.v0_2 import record

import intervalprop

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "stored/interface.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


@functools.cache
def exported_classes():
    paths = (path for path, kind in RELEASED["names"].items() if kind == "class")
    return {path: pkgutil.resolve_name(path) for path in paths}


@pytest.mark.parametrize(("path", "kind"), RELEASED["names"].items())
def test_names(path, kind):
    parent, _, name = path.rpartition(".")
    module = pkgutil.resolve_name(parent)
    thing = getattr(module, name)
    assert inspect.isclass(thing) or kind != "class"
    assert path == "intervalprop.optim.SOAP" or name in module.__all__


@pytest.mark.parametrize(
    ("path", "before"), RELEASED["signatures"].items(), ids=RELEASED["signatures"]
)
def test_signatures(path, before):
    assert_accepts(record.parameters(record.resolve(path), exported_classes()), before)


@pytest.mark.parametrize("path", RELEASED["abstract"])
def test_a_subclass_needs_no_new_method(path):
    base, before = pkgutil.resolve_name(path), set(RELEASED["abstract"][path])
    assert base.__abstractmethods__ <= before
    assert before <= set(dir(base))


@pytest.mark.parametrize(("short", "long"), RELEASED["class_paths"].items())
def test_class_paths(short, long):
    assert pkgutil.resolve_name(long) is pkgutil.resolve_name(short)


@pytest.mark.parametrize("command", RELEASED["options"])
def test_options(command):
    assert set(RELEASED["options"][command]) <= set(options(command))


@pytest.mark.parametrize("name", RELEASED["configs"])
def test_bundled_configs_keep_their_settings(name):
    now = yaml.safe_load((HERE.parents[2] / f"configs/{name}.yaml").read_bytes())
    assert settings(RELEASED["configs"][name]).items() <= settings(now).items()


@pytest.mark.parametrize("method", ["Auto", "Kriging", "Linear"])
def test_short_names_of_methods_keep_their_meaning(stored, method):
    config = yaml.safe_load(printed(f"fit runs.csv --outputs y --model {method} --print_config"))
    for part, path in {"model": f"methods.{method}", "data": "data.Runs"}.items():
        chosen = pkgutil.resolve_name(config[part]["class_path"])
        assert chosen is pkgutil.resolve_name(f"intervalprop.{path}")


def test_short_and_long_names_of_candidates_keep_their_meaning(stored):
    names = "Linear,Kriging,Network,intervalprop.emulation.kriging.Kriging,flat.Flat"
    config = yaml.safe_load(
        printed(f"fit runs.csv --outputs y --model.candidates {names} --print_config")
    )
    *chosen, flat = (it["class_path"] for it in config["model"]["init_args"]["candidates"])
    wanted = (f"intervalprop.emulation.{it}" for it in ("Linear", "Kriging", "Network", "Kriging"))
    assert [*map(pkgutil.resolve_name, chosen)] == [*map(pkgutil.resolve_name, wanted)]
    assert flat == "flat.Flat"


def test_results_keep_their_attributes(stored):
    found = record.results()
    for name, attributes in RELEASED["attributes"].items():
        assert [it for it in attributes if not hasattr(found[name], it)] == [], name
    keywords = ["*coordinates=None", "*certify=False", "*worst_case=False", "*basis=None"]
    assert_accepts(record.parameters(found["Model"].propagate, {}), ["lower", "upper", *keywords])
    design, study = found["Design"], found["StudyResult"]
    assert design.passes
    assert str(design) == design.summary
    assert design.lower.shape == design.upper.shape == (1, 2)
    assert [*design.nominal] == ["a"]
    assert [*design.margins] == ["y <= 2"]
    assert study.converged
    for at, value in ((study.lower_at, 1), (study.upper_at, 2)):
        assert at == {"y": {"a": pytest.approx(value, abs=0.02)}}
    ends = study.lower, study.attained_lower, study.attained_upper, study.upper
    np.testing.assert_allclose(ends, [[2], [2], [4], [4]], atol=0.02)
    assert list(study.runs)[:5] == ["run", "a", "y", "status", "reason"]


def test_the_manuals_candidate(stored):
    options = "--model.candidates flat.Flat --trainer.logger false"
    record.cli(f"fit runs.csv --outputs y,z {options} -o flat.ckpt")
    bounds = intervalprop.load("flat.ckpt").propagate([0.2, 1.2], [0.7, 1.5])
    means = pd.read_csv("runs.csv")[["y", "z"]].mean()
    np.testing.assert_allclose([*bounds.estimate_lower, *bounds.estimate_upper], [means] * 2, 1e-6)
    assert (bounds.lower < bounds.estimate_lower).all()


def test_the_manuals_trainer(stored):
    script = Path("own_trainer.py")
    script.write_text(script.read_text().replace("max_epochs=30", "max_epochs=1"))
    runpy.run_path(str(script))
    assert intervalprop.load("naive.ckpt").outputs == ["g"]


@pytest.mark.parametrize("method", ["Auto", "Kriging", "Linear"])
def test_a_trainer_of_ones_own_fits_runs(stored, method):
    from lightning import Trainer

    from intervalprop import data, methods

    trainer = Trainer(max_epochs=1, logger=False, enable_checkpointing=False)
    trainer.fit(getattr(methods, method)(), datamodule=data.Runs("runs.csv", "z", ["a", "b"]))
    trainer.save_checkpoint("own.ckpt")
    bounds = intervalprop.load("own.ckpt").propagate([0.2, 1.2], [0.7, 1.5])
    np.testing.assert_allclose([bounds.lower.item(), bounds.upper.item()], [2.6, 3.7], atol=0.02)
