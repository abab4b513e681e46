"""A checkpoint as an MLflow model. Saved models name this module, so it must keep its place."""

import base64
import hashlib
import platform
import shutil
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
import pandas as pd
import yaml
from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema, TensorSpec

from intervalprop.atomic import duplicate
from intervalprop.model.bounds import named_columns
from intervalprop.model.inference import Model, bounded, load
from intervalprop.model.query import Query
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.schema import Schema as ModelSchema
from intervalprop.questions.tables import named_boxes

_SIDES = ("lower", "upper")
_DATA = "data/best.ckpt"
_PACKAGE = Path(__file__).resolve().parents[1]
_WHEEL = b"Wheel-Version: 1.0\nGenerator: intervalprop\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


class _Served:
    def __init__(self, model: Model) -> None:
        self.model, self.schema = model, model.surrogate.schema

    def predict(self, model_input: Any, params: Any = None) -> Any:
        """A table of boxes goes the way of the command's, and so gets its bounds or its refusal."""
        is_table = _is_table(self.schema)
        table = _frame(model_input) if is_table else model_input
        box = named_boxes(table, self.schema)
        columns = named_columns(bounded(Query(self.model.surrogate), box), self.schema)
        columns |= {name: columns[name].astype(bool) for name in self.model.surrogate.flag_names}
        return pd.DataFrame(columns, index=table.index) if is_table else columns


def _frame(given: Any) -> pd.DataFrame:
    is_row = isinstance(given, dict) and not any(map(np.ndim, given.values()))
    return pd.DataFrame(
        [{k: np.asarray(it).item() for k, it in given.items()}] if is_row else given
    )


def _load_pyfunc(path: str) -> _Served:
    return _Served(load(path))


def save(checkpoint: Path, folder: Path) -> None:
    """Without `save_model`, which spends seconds on a survey of all installed packages."""
    surrogate = load(checkpoint, trust=True).surrogate
    shutil.rmtree(folder, ignore_errors=True)
    duplicate(checkpoint, folder / _DATA)
    write_environment(folder)
    model = mlflow.models.Model(
        signature=_signature(surrogate), model_size_bytes=checkpoint.stat().st_size
    )
    mlflow.pyfunc.add_to_model(
        model, __name__, data=_DATA, conda_env="conda.yaml", python_env="python_env.yaml"
    )
    model.save(folder / "MLmodel")


def log(client: MlflowClient, run_id: str, folder: Path) -> None:
    experiment = client.get_run(run_id).info.experiment_id
    model_id = client.create_logged_model(experiment, "model", source_run_id=run_id).model_id
    client.log_model_artifacts(model_id, str(folder))
    client.finalize_logged_model(model_id, "READY")
    client.log_outputs(run_id, [LoggedModelOutput(model_id, step=0)])


def _is_table(schema: ModelSchema) -> bool:
    return not schema.is_field and not any(schema.inputs.values())


def _signature(surrogate: Surrogate) -> ModelSignature:
    """Of the outputs alone. MLflow would drop each column that a signature of the inputs does not
    name, and a value that the model must refuse would go unseen."""
    schema, flags = surrogate.schema, surrogate.flag_names
    bounds = [f"{name}_{side}" for name in schema.outputs for side in _SIDES]
    if "poor_fit" in flags:
        bounds += [f"{name}_estimate_{side}" for name in schema.outputs for side in _SIDES]
    if not _is_table(schema):
        arrays = [TensorSpec(np.dtype(float), (-1, *schema.shape), name) for name in bounds]
        arrays += [TensorSpec(np.dtype(bool), (-1,), name) for name in flags]
        return ModelSignature(outputs=Schema(list(arrays)))
    outputs = [ColSpec("double", name) for name in bounds] + [ColSpec("boolean", n) for n in flags]
    return ModelSignature(outputs=Schema(list(outputs)))


def write_environment(folder: Path) -> None:
    """The three files from which MLflow builds an environment, and the wheel that they name."""
    pinned = [f"{name}=={metadata.version(name).partition('+')[0]}" for name in ("mlflow", "torch")]
    requirements, python = [*pinned, *_write_wheel(folder)], platform.python_version()
    conda = [f"python={python}", "pip", {"pip": requirements}]
    texts = {
        "requirements.txt": "\n".join(requirements) + "\n",
        "conda.yaml": yaml.safe_dump({"channels": ["conda-forge"], "dependencies": conda}),
        "python_env.yaml": yaml.safe_dump(
            {
                "python": python,
                "build_dependencies": ["pip"],
                "dependencies": ["-r requirements.txt"],
            }
        ),
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")


def _write_wheel(folder: Path) -> list[str]:
    """The running code, since its source may be gone, and on an index its name a stranger's."""
    try:
        installed = metadata.distribution("intervalprop")
    except metadata.PackageNotFoundError:
        return []
    name = f"intervalprop-{installed.version}"
    files = {
        path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes()
        for path in sorted(_PACKAGE.rglob("*.py"))
    }
    files[f"{name}.dist-info/METADATA"] = (installed.read_text("METADATA") or "").encode()
    files[f"{name}.dist-info/WHEEL"] = _WHEEL
    record = f"{name}.dist-info/RECORD"
    lines = [f"{path},sha256={_digest(content)},{len(content)}" for path, content in files.items()]
    files[record] = "\n".join([*lines, f"{record},,\n"]).encode()

    wheel = f"wheels/{name}-py3-none-any.whl"
    (folder / "wheels").mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / wheel, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return [wheel]


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
