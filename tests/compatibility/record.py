"""Record what a release offers and stores: `python record.py FOLDER`, with that release installed.

`v0_1/` was recorded from commit 810816b, and is never recorded again.
"""

import importlib
import inspect
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from mlflow import MlflowClient

import intervalprop
from intervalprop.cli import main

CONFIGURABLE = ["backbones", "data", "losses", "methods", "problems", "propagation"]
COMMANDS = ["fit", "validate", "test", "predict", "propagate", "calibrate", "benchmark", "ui"]
TINY = "--trainer.max_epochs 2 --data.steps_per_epoch 3 --data.problem.splits [1000,4,3]"
FITS = {
    "boxes": f"fit --config regression/naive {TINY}",
    "runs": "fit --config files/table --data.path runs.csv --data.outputs [y,z] "
    "--model.backbone.hidden [6] --data.steps_per_epoch 2 --trainer.max_epochs 12",
}
PROPAGATIONS = {
    "calibrated.csv": "propagate calibrated.ckpt boxes.csv",
    "explained.csv": "propagate killed/best.ckpt boxes.csv --certify --worst-case",
}


def printed(command):
    with redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
        main(shlex.split(command))
    return output.getvalue()


def options(command):
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w.-]*\w|-o\b", printed(f"{command} -h"))))


def parameters(function):
    """Each as `name` or `name=default`, after `*` if it is given by keyword only."""

    def shown(default):
        plain = default is None or isinstance(default, bool | int | float | str | tuple | list)
        return repr(default) if plain else getattr(default, "__name__", type(default).__name__)

    stars = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        stars.get(p.kind.name, "") + name + ("" if p.default is p.empty else f"={shown(p.default)}")
        for name, p in inspect.signature(function).parameters.items()
    ]


def settings(config, prefix=""):
    if not isinstance(config, dict):
        return {prefix: config}
    parts = (settings(value, f"{prefix}.{key}".lstrip(".")) for key, value in config.items())
    return {key: value for part in parts for key, value in part.items()}


def logged(root):
    """The only run of a store."""
    client = MlflowClient(f"sqlite:///{Path(root, 'mlflow.db').resolve().as_posix()}")
    (run,) = client.search_runs([client.get_experiment_by_name("intervalprop").experiment_id])
    (folder,) = Path(root, "runs").iterdir()
    return {
        "name": run.info.run_name,
        "params": sorted(run.data.params),
        "metrics": sorted(run.data.metrics),
        "files": sorted(path.name for path in folder.glob("[!.]*")),
        "scores": json.loads((folder / "metrics.json").read_text()),
    }


def _exported():
    found = {"intervalprop.optim.SOAP": importlib.import_module("intervalprop.optim").SOAP}
    for package in ["", *(f".{name}" for name in [*CONFIGURABLE, "files", "metrics"])]:
        module = importlib.import_module(f"intervalprop{package}")
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return found


def _own_methods(cls):
    """Lightning's hooks and torch's are theirs to keep."""
    foreign = [base for base in cls.__mro__ if not base.__module__.startswith("intervalprop")]
    return [
        name
        for name in vars(cls)
        if (name == "__call__" or not name.startswith("_"))
        and (inspect.isfunction(getattr(cls, name)) or inspect.ismethod(getattr(cls, name)))
        and not any(name in vars(base) for base in foreign)
    ]


def _interface():
    signatures, abstract, class_paths = {}, {}, {}
    for path, thing in _exported().items():
        is_class = inspect.isclass(thing)
        signatures[path] = [] if is_class and issubclass(thing, Exception) else parameters(thing)
        if is_class:
            signatures |= {
                f"{path}.{name}": parameters(getattr(thing, name)) for name in _own_methods(thing)
            }
        if inspect.isabstract(thing):
            abstract[path] = sorted(thing.__abstractmethods__)
        elif is_class and path.split(".")[1] in [*CONFIGURABLE, "optim"]:
            class_paths[path] = f"{thing.__module__}.{thing.__name__}"
    bundled = Path(intervalprop.__file__).parents[2] / "configs"
    configs = {
        path.relative_to(bundled).with_suffix("").as_posix(): yaml.safe_load(path.read_bytes())
        for path in sorted(bundled.rglob("*.yaml"))
    }
    return {
        "signatures": signatures,
        "abstract": abstract,
        "class_paths": class_paths,
        "options": {command: options(command) for command in COMMANDS},
        "configs": configs,
    }


def _tables():
    for name, rows, seed in (("runs", 40, 0), ("held_out", 30, 1)):
        a, b = np.random.default_rng(seed).uniform([0, 10], [1, 20], (rows, 2)).round(3).T
        table = pd.DataFrame({"a": a, "b": b, "y": a * (1 - a), "z": a + b})
        table.to_csv(f"{name}.csv", index=False, float_format="%.6g")
    Path("boxes.csv").write_text("case,a_lower,a_upper,b\ninside,0.2,0.7,15\nbeyond,0.5,3,12\n")


def _killed_run(root):
    command = f"{FITS['runs']} --trainer.default_root_dir killed-root"
    with subprocess.Popen([sys.executable, "-m", "intervalprop", *command.split()]) as process:
        while not (found := list(Path(root).glob("runs/*/last.ckpt"))):
            assert process.poll() is None
            time.sleep(0.001)
        process.kill()
    shutil.copytree(found[0].parent, "killed", ignore=shutil.ignore_patterns(".*"))


def _stored():
    _tables()
    _killed_run("killed-root")
    for name, command in FITS.items():
        main(shlex.split(f"{command} --trainer.default_root_dir {name}-root"))
    (run,) = Path("runs-root/runs").iterdir()
    main(["calibrate", str(run / "best.ckpt"), "held_out.csv", "-o", "calibrated.ckpt"])
    for name, command in PROPAGATIONS.items():
        main(shlex.split(f"{command} -o {name}"))
    main(["propagate", str(run / "best.ckpt"), "boxes.csv", "-o", "served.csv"])
    shutil.copytree(run / "model", "model")
    # The requirement names the folder that the package was installed from.
    for path in (Path("model/requirements.txt"), Path("model/conda.yaml")):
        path.write_text(re.sub(r".*intervalprop @.*\n?", "", path.read_text()))
    return {name: logged(f"{name}-root") for name in FITS}


def _write(record, path):
    """One entry a line."""
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in record.items()
    ]
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    os.environ["OMP_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        _write(_interface() | {"runs": _stored()}, Path("interface.json"))
        shutil.copytree(scratch, target, ignore=shutil.ignore_patterns("*-root"))
