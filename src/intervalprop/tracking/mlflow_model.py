"""A checkpoint as an MLflow model. Saved models name this module, so it must keep its place."""

import shutil
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
import pandas as pd
import torch
from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema, TensorSpec
from mlflow.types.schema import AnyType

from intervalprop.atomic import duplicate
from intervalprop.errors import InputError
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
        corners = (
            np.hstack([self._end(model_input, name, side) for name in self.model.inputs])
            for side in _SIDES
        )
        columns = named_columns(self.model.propagate(*map(torch.from_numpy, corners)), self.schema)
        columns |= {name: columns[name].astype(bool) for name in self.model.surrogate.flag_names}
        return pd.DataFrame(columns, index=model_input.index) if _is_table(self.schema) else columns

    def _end(self, given: Any, name: str, side: str) -> np.ndarray:
        key = f"{name}_{side}" if any(f"{name}_{end}" in given for end in _SIDES) else name
        if key not in given:
            raise InputError(f"Give {name}_lower and {name}_upper, or an exact {name}.")
        values = list(given[key])
        if levels := self.schema.categories.get(name):
            if unknown := [value for value in values if str(value) not in levels]:
                raise InputError(f"{name} is one of {', '.join(levels)}, not {unknown[0]!r}.")
            values = [levels.index(str(value)) for value in values]
        return np.array(values, dtype=float).reshape(len(values), -1)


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
    if not _is_table(schema):
        arrays = [TensorSpec(np.dtype(float), (-1, *schema.shape), name) for name in bounds]
        arrays += [TensorSpec(np.dtype(bool), (-1,), name) for name in flags]
        return ModelSignature(outputs=Schema(list(arrays)))
    given = [f"{name}{end}" for name in schema.inputs for end in ("_lower", "_upper", "")]
    return ModelSignature(
        Schema([ColSpec(AnyType(), name, required=False) for name in dict.fromkeys(given)]),
        Schema([ColSpec("double", n) for n in bounds] + [ColSpec("boolean", n) for n in flags]),
    )
