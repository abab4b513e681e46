"""A checkpoint as an MLflow model. Saved models name this module, so it must keep its place."""

import json
import shutil
import warnings
from importlib import metadata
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

from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.columns import named_columns
from intervalprop.model.flags import NETWORK_FLAGS
from intervalprop.model.inference import Model, load
from intervalprop.model.schema import Schema as ModelSchema

_SIDES = ("lower", "upper")


class _Served:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, model_input: Any, params: Any = None) -> Any:
        def corner(side: str) -> torch.Tensor:
            parts = [np.asarray(model_input[f"{name}_{side}"]) for name in self.model.inputs]
            return torch.from_numpy(np.hstack([part.reshape(len(part), -1) for part in parts]))

        schema = self.model.surrogate.schema
        columns = named_columns(self.model.propagate(*map(corner, _SIDES)), schema)
        columns |= {name: columns[name].astype(bool) for name in self.model.surrogate.flag_names}
        return pd.DataFrame(columns, index=model_input.index) if _is_table(schema) else columns


def _load_pyfunc(path: str) -> _Served:
    return _Served(load(path))


def save(checkpoint: Path, folder: Path) -> None:
    schema = ModelSchema(**checkpoints.read(checkpoint)[checkpoints.HEADER]["surrogate"]["schema"])
    shutil.rmtree(folder, ignore_errors=True)
    with warnings.catch_warnings(action="ignore"):
        mlflow.pyfunc.save_model(
            str(folder),
            loader_module=__name__,
            data_path=str(checkpoint),
            signature=_signature(schema),
            pip_requirements=_requirements(),
        )


def log(client: MlflowClient, run_id: str, folder: Path) -> None:
    experiment = client.get_run(run_id).info.experiment_id
    model_id = client.create_logged_model(experiment, "model", source_run_id=run_id).model_id
    client.log_model_artifacts(model_id, str(folder))
    client.finalize_logged_model(model_id, "READY")
    client.log_outputs(run_id, [LoggedModelOutput(model_id, step=0)])


def _is_table(schema: ModelSchema) -> bool:
    return not schema.is_field and not any(schema.inputs.values())


def _signature(schema: ModelSchema) -> ModelSignature:
    def spec(name: str, shape: tuple[int, ...], kind: type) -> Any:
        if _is_table(schema):
            return ColSpec("double" if kind is float else "boolean", name)
        return TensorSpec(np.dtype(kind), (-1, *shape), name)

    def ends(shapes: dict[str, tuple[int, ...]]) -> list[Any]:
        return [spec(f"{name}_{side}", shapes[name], float) for name in shapes for side in _SIDES]

    flags = [spec(name, (), bool) for name in NETWORK_FLAGS]
    outputs = ends(dict.fromkeys(schema.outputs, schema.shape))
    return ModelSignature(Schema(ends(schema.inputs)), Schema(outputs + flags))


def _requirements() -> list[str]:
    """The package by its origin, since on an index its name may be a stranger's."""
    requirements = [f"torch=={torch.__version__.partition('+')[0]}"]
    try:
        origin = json.loads(
            metadata.distribution("intervalprop").read_text("direct_url.json") or ""
        )
    except (metadata.PackageNotFoundError, ValueError):
        return requirements
    vcs = origin.get("vcs_info")
    url = f"{vcs['vcs']}+{origin['url']}@{vcs['commit_id']}" if vcs else origin["url"]
    return [*requirements, f"intervalprop @ {url}"]
