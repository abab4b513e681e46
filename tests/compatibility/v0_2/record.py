"""Record what version 0.2 offers and stores: `python -m compatibility.v0_2.record FOLDER`.

It runs on Linux, in `tests/`, with that release installed. `given/` holds what a user would write.
`stored/` was recorded from commit 337ef35, and is never recorded again.
"""

import dataclasses
import importlib
import inspect
import io
import json
import os
import pickle
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from compatibility import record as first
from mlflow import MlflowClient

import intervalprop
from intervalprop.cli import main

GIVEN = Path(__file__).parent / "given"
# Checkpoints and ledgers hold absolute paths and the host's name. These stand for the machine's.
PLACE, PYTHON, HOST = "/tmp/intervalprop-0.2", "/path/to/python", "recording-host"

CONFIGURABLE = [*first.CONFIGURABLE, "emulation", "propagation.crown"]
CHECKPOINT_PARTS = ["backbones.regressors", "model.emulator"]
OTHERS = ["data.screening", "figures", "files", "files.results", "metrics", "model.boxes"]
COMMANDS = [*first.COMMANDS, "study", "suggest", "design", "report", "basis"]
# What docs/extending.md names by its path, with the methods that it lists.
BASES = {
    "intervalprop.model.surrogate.Surrogate": "prepare flags estimated header restore predict",
    "intervalprop.studies.solvers.solver.Solver": "prepare check identity",
}

SMALL = "--model.backbone.hidden [6] --data.steps_per_epoch 10 --trainer.max_epochs 10"
NETWORK = [{"class_path": "Network", "init_args": {"hidden": [6], "steps": 100}}]
FITS = {
    "shelf": "shelf.csv --outputs sag --integers ribs",
    "smooth": "runs.csv --outputs y,z",
    "perceptron": f"runs.csv --inputs a,b --outputs y --model.candidates '{json.dumps(NETWORK)}'",
    "field": "field.npz --inputs a,b --outputs u",
    "input_field": "input_field.npz --inputs q --outputs u",
    "one_pass": "--config one_pass.yaml",
    "intervals": "intervals.csv --outputs y --config files/interval_table --model Calibrated "
    f"--model.backbone MLP --data.test_share 0.25 {SMALL}",
    "network": f"runs.csv --outputs y,z --config files/table {SMALL}",
}
EXPLAINED = "--drivers --worst-case --require"
PROPAGATIONS = {
    "shelf": f"shelf.ckpt shelf_boxes.csv {EXPLAINED} 'sag <= 1.2'",
    "smooth": f"smooth.ckpt boxes.csv {EXPLAINED} 'y <= 3' --require 'abs(z) <= 9'",
    "perceptron": "perceptron.ckpt boxes.csv",
    "field": f"field.ckpt boxes.csv {EXPLAINED} 'u <= 3'",
    "field_elsewhere": "field.ckpt boxes.csv --coordinates points.csv",
    "input_field": "input_field.ckpt field_boxes.npz",
    "input_field_basis": "input_field.ckpt field_boxes.npz --basis modes.csv",
    "one_pass": f"one_pass.ckpt boxes.csv {EXPLAINED} 'y <= 3'",
    "intervals": "intervals.ckpt boxes.csv --drivers --require 'y <= 3'",
    "network": f"network.ckpt boxes.csv --certify {EXPLAINED} 'y <= 3'",
    "calibrated_network": f"calibrated_network.ckpt boxes.csv {EXPLAINED} 'y <= 3'",
    "calibrated_smooth": f"calibrated_smooth.ckpt boxes.csv {EXPLAINED} 'y <= 3'",
}
DESIGN = "design shelf.ckpt design.yaml"
BASIS = "basis input_field.ckpt --length 0.5"
SUGGESTIONS = {
    "first": "suggest function.yaml -n 6",
    "next": "suggest function.yaml --runs made.csv -n 2",
}
SOLVERS = ["command", "function"]


def cli(command):
    main(shlex.split(command))


def resolve(path):
    """As `from parent import name` would: `emulation.emulate` is a function, and a module too."""
    parent, _, name = path.rpartition(".")
    return getattr(pkgutil.resolve_name(parent), name)


def parameters(function, classes):
    """As for version 0.1. But a class may be renamed, so a default that is an object shows as the
    first of the paths in `classes` that gives its class, or else as `object`."""

    def shown(default):
        if isinstance(default, tuple | list):
            return type(default)(map(shown, default))
        if isinstance(default, Path):
            return default.as_posix()
        if default is inspect.Parameter.empty or isinstance(default, int | float | str | None):
            return default
        paths = (path for path, cls in classes.items() if cls is default or cls is type(default))
        return f"<{next(paths, 'object')}>"

    def stand_in(): ...

    found = inspect.signature(function).parameters.values()
    stand_in.__signature__ = inspect.Signature([p.replace(default=shown(p.default)) for p in found])
    return first.parameters(stand_in)


def results():
    """One of each object that the Python functions return."""
    model = intervalprop.load("smooth.ckpt")
    box = [0.2, 1.2], [0.7, 1.5]
    inputs = {"a": {"choose": [0.1, 0.9]}, "b": [1.2, 1.5]}
    design = intervalprop.design(model, inputs, "y <= 2", maximise="a")
    study = intervalprop.study(
        lambda a: 2 * a, {"a": (1, 2)}, ["y"], folder="line", root=None, progress=False
    )
    return {
        "Model": model,
        "Bounds": model.propagate(*box),
        "Verdicts": intervalprop.check(model, *box, "y <= 3"),
        "Design": design,
        "WorstCase": design.worst_cases[0],
        "StudyResult": study,
    }


def scores(command):
    """What `test` prints."""
    found = re.findall(r"^\s*(test/\S+)\s+(\S+)$", first.printed(command), re.MULTILINE)
    return {key: float(value) for key, value in found}


def logged_study(root):
    """The only run of a store."""
    client = MlflowClient(f"sqlite:///{Path(root, 'mlflow.db').resolve().as_posix()}")
    (run,) = client.search_runs([client.get_experiment_by_name("intervalprop").experiment_id])
    return {"params": sorted(run.data.params), "metrics": sorted(run.data.metrics)}


def relocate(folder, replacements, search_path):
    """Rewrite what a study's folder holds of the machine that it ran on."""
    for path in [*folder.glob("ledger/*/job.json"), *folder.glob("ledger/*/started.json")]:
        text = path.read_text()
        for old, new in replacements.items():
            text = text.replace(json.dumps(old)[:-1], json.dumps(new)[:-1])
        path.write_text(text)
    for path in folder.glob("runs/.function-*"):
        content = io.BytesIO(path.read_bytes())
        _, directory, outputs = pickle.load(content)
        setting = search_path, replacements.get(directory, directory), outputs
        path.write_bytes(pickle.dumps(setting) + content.read())


def _exported():
    found = first._exported()
    for package in [*CONFIGURABLE, *CHECKPOINT_PARTS, *OTHERS]:
        module = importlib.import_module(f"intervalprop.{package}")
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return found


def _interface():
    exported = _exported()
    classes = {path: thing for path, thing in exported.items() if inspect.isclass(thing)}
    regressor = exported["intervalprop.backbones.regressors.Regressor"]
    signed, abstract, class_paths = [], {}, {}
    for path, thing in exported.items():
        package = path.removeprefix("intervalprop").rpartition(".")[0].lstrip(".")
        is_class = path in classes
        if package in CHECKPOINT_PARTS and thing is not regressor:
            # A migration may rename the fields of the other parts.
            signed += [path] * issubclass(thing, regressor)
            continue
        if inspect.isfunction(thing) or (is_class and not issubclass(thing, Exception)):
            signed.append(path)
        if is_class:
            signed += [f"{path}.{name}" for name in first._own_methods(thing)]
        if inspect.isabstract(thing):
            abstract[path] = sorted(thing.__abstractmethods__)
        elif is_class and package in [*CONFIGURABLE, "optim"]:
            class_paths[path] = f"{thing.__module__}.{thing.__name__}"
    for path, methods in BASES.items():
        signed += [f"{path}.{name}" for name in methods.split()]
        abstract[path] = sorted(pkgutil.resolve_name(path).__abstractmethods__)
    return {
        "names": {path: "class" if path in classes else "other" for path in exported},
        "signatures": {path: parameters(resolve(path), classes) for path in signed},
        "abstract": abstract,
        "class_paths": class_paths,
        "options": {command: first.options(command) for command in COMMANDS},
        "configs": first._interface()["configs"],
    }


def _attributes(thing):
    fields = (
        [it.name for it in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    )
    return sorted(name for name in {*fields, *dir(thing)} if not name.startswith("_"))


def _data():
    def write(name, columns):
        pd.DataFrame(columns).to_csv(name, index=False, float_format="%.6g")

    def y(a, b):
        return np.exp(a) * b - 0.2 * np.abs(a - 0.5)

    rng = np.random.default_rng(0)
    for name, rows in (("shelf.csv", 24), ("shelf_held_out.csv", 8)):
        load, span = rng.uniform([200, 600], [600, 1000], (rows, 2)).round().T
        ribs, wood = np.arange(rows) % 4, rng.choice(["oak", "pine"], rows)
        sag = (load + 50) * (span / 800) ** 3 * np.where(wood == "oak", 1, 1.5) / (150 * (1 + ribs))
        sag[5] = np.nan if name == "shelf.csv" else sag[5]
        inputs = {"load [N]": load, "span [mm]": span, "ribs": ribs, "wood": wood, "depth": 300}
        write(name, {"run": np.arange(rows) + 1} | inputs | {"sag [mm]": sag})
    for name in ("runs.csv", "held_out.csv"):
        a, b = rng.uniform([0, 1], [1, 2], (24, 2)).round(3).T
        write(name, {"a": a, "b": b, "y": y(a, b), "z": a + 2 * b})
    x = np.linspace(0, 1, 4)
    np.savez("field.npz", a=a[:14], b=b[:14], u=y(a[:14, None] * (0.5 + x), b[:14, None]))
    q = 2 + rng.normal(0, 0.3, (14, 3)) @ np.linspace(0, 1, 12) ** np.arange(3)[:, None]
    np.savez("input_field.npz", q=q, u=q.cumsum(1)[:, 2::3] / 12)
    np.savez("field_boxes.npz", q_lower=q[:2] - 0.05, q_upper=q[:2] + 0.05)
    low = rng.uniform([0, 1], [0.6, 1.6], (60, 2)).round(3).T
    high = low + rng.uniform(0, 0.5, low.shape).round(3)
    ends = {"lower": (*low, y(*low)), "upper": (*high, y(*high))}
    write("intervals.csv", {f"{n}_{e}": ends[e][i] for i, n in enumerate("aby") for e in ends})


def _models():
    for name, command in FITS.items():
        cli(f"fit {command} --root {name}-root -o {name}.ckpt")
    for name in ("network", "smooth"):
        cli(f"calibrate {name}.ckpt held_out.csv -o calibrated_{name}.ckpt")
    cli(f"{BASIS} -o modes.csv")
    for name, command in PROPAGATIONS.items():
        cli(f"propagate {command} -o expected/{name}.csv")
    cli(f"{DESIGN} -o expected/design.csv")
    for name in ("shelf", "network"):
        (run,) = Path(f"{name}-root/runs").iterdir()
        shutil.copytree(run, f"{name}_run", ignore=shutil.ignore_patterns(".*", "*.png", "model"))
    (model,) = Path("shelf-root").glob("runs/*/model")
    # The wheel is a copy of the release, and only serves to build an environment.
    shutil.copytree(model, "model", ignore=shutil.ignore_patterns("wheels"))
    for path in (Path("model/requirements.txt"), Path("model/conda.yaml")):
        path.write_text(re.sub(r".*wheels/.*\n?", "", path.read_text()))
    cli("propagate shelf.ckpt served_boxes.csv -o expected/served.csv")
    tests = [
        "shelf_held_out.csv --ckpt_path shelf_run/best.ckpt",
        "--ckpt_path network_run/best.ckpt",
    ]
    return {
        "runs": {name: first.logged(f"{name}-root") for name in ("shelf", "network")},
        "tests": {command: scores(f"test {command}") for command in tests},
        "attributes": {name: _attributes(thing) for name, thing in results().items()},
    }


def _suggestions():
    cli(f"{SUGGESTIONS['first']} -o expected/first.csv")
    runs = pd.read_csv("expected/first.csv")
    sag = importlib.import_module("shelf_solver").sag
    runs["sag"] = [
        sag(**row) for row in runs[[*inspect.signature(sag).parameters]].to_dict("records")
    ]
    runs.to_csv("made.csv", index=False)
    cli(f"{SUGGESTIONS['next']} -o expected/next.csv")


def _killed_study(solver):
    """Two runs are under way. One outlives the study and ends, and the other dies with it."""
    command = f"study {solver}.yaml -o {solver}_killed --workers 2 --root killed-root"
    pausing = os.environ | {"SHELF_LOG": f"{PLACE}/{solver}.log", "SHELF_PAUSE": "6"}
    process = subprocess.Popen(
        [sys.executable, "-m", "intervalprop", *command.split()], env=pausing
    )
    paused = []
    while len(paused) < 2:
        assert process.poll() is None
        time.sleep(0.5)
        family = psutil.Process(process.pid).children(recursive=True)
        paused = [each for each in family if each.is_running() and each.status() == "stopped"]
    process.kill()
    process.wait()
    lucky, unlucky = paused
    keeper = lucky.parent()
    unlucky.parent().kill()
    unlucky.kill()
    lucky.resume()
    while keeper.is_running() and keeper.status() != "zombie":
        time.sleep(0.05)


def _studies():
    os.environ["SHELF_LOG"] = f"{PLACE}/finished.log"
    for solver in SOLVERS:
        cli(f"study {solver}.yaml -o {solver}_finished --root {solver}-root")
        _killed_study(solver)
        for folder in (Path(f"{solver}_finished"), Path(f"{solver}_killed")):
            job = json.loads((folder / "ledger/0001/job.json").read_text())
            host = json.loads((folder / "ledger/0001/started.json").read_text())["host"]
            relocate(folder, {job["commands"][0][0]: PYTHON, host: HOST}, [PLACE])
    files = sorted(path.name for path in Path("function_finished").iterdir())
    return {"study": logged_study("function-root") | {"files": files}}


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    os.environ["OMP_NUM_THREADS"] = "1"
    shutil.copytree(GIVEN, PLACE)
    try:
        with chdir(PLACE):
            Path("expected").mkdir()
            sys.path.insert(0, PLACE)
            _data()
            _suggestions()
            first._write(_interface() | _models() | _studies(), Path("interface.json"))
        for path in GIVEN.iterdir():
            if path.is_file():
                Path(PLACE, path.name).unlink()
        left_out = shutil.ignore_patterns(
            "*-root", "*.log", "*.png", "__pycache__", "line", "mlruns"
        )
        shutil.copytree(PLACE, target, ignore=left_out)
    finally:
        shutil.rmtree(PLACE)
