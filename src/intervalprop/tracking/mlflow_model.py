"""A checkpoint as an MLflow model. Saved models name this module, so it must keep its place."""

import shutil
import warnings
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
import pandas as pd
from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema, TensorSpec
from mlflow.types.schema import AnyType

from intervalprop.atomic import duplicate
from intervalprop.model.boxes import named_boxes
from intervalprop.model.columns import named_columns
from intervalprop.model.inference import Model, load
from intervalprop.model.schema import Schema as ModelSchema
from intervalprop.model.surrogate import Surrogate
from intervalprop.tracking.packaging import write_environment

_SIDES = ("lower", "upper")
_DATA = "data/best.ckpt"


class _Served:
    def __init__(self, model: Model) -> None:
        self.model, self.schema = model, model.surrogate.schema

    def predict(self, model_input: Any, params: Any = None) -> Any:
        box = named_boxes(model_input, self.schema)
        columns = named_columns(self.model.propagate(box.lower, box.upper), self.schema)
        columns |= {name: columns[name].astype(bool) for name in self.model.surrogate.flag_names}
        return pd.DataFrame(columns, index=model_input.index) if _is_table(self.schema) else columns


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
    """Inputs have no type, since MLflow would refuse whole numbers where it expects doubles."""
    schema, flags = surrogate.schema, surrogate.flag_names
    bounds = [f"{name}_{side}" for name in schema.outputs for side in _SIDES]
    if "poor_fit" in flags:
        bounds += [f"{name}_estimate_{side}" for name in schema.outputs for side in _SIDES]
    if not _is_table(schema):
        arrays = [TensorSpec(np.dtype(float), (-1, *schema.shape), name) for name in bounds]
        arrays += [TensorSpec(np.dtype(bool), (-1,), name) for name in flags]
        return ModelSignature(outputs=Schema(list(arrays)))
    given = [
        column
        for name in schema.inputs
        for column in ([name] if name in schema.categories else [f"{name}_{s}" for s in _SIDES])
    ]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        inputs = Schema([ColSpec(AnyType(), name) for name in given])
    outputs = [ColSpec("double", name) for name in bounds] + [ColSpec("boolean", n) for n in flags]
    return ModelSignature(inputs, Schema(list(outputs)))
