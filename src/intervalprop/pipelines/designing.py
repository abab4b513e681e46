"""A brief in YAML in; the best design, and its worst cases, out."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml

from intervalprop import files
from intervalprop.decisions.brief import read_brief
from intervalprop.decisions.designs import Design, find
from intervalprop.errors import InputError, counted
from intervalprop.files import names
from intervalprop.files.yaml_file import NoRepeats, read_yaml
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.boxes import Columns
from intervalprop.questions.columns import named_inputs
from intervalprop.questions.schema import Schema

_KEYS = ("inputs", "require", "minimise", "maximise", "integers")
_SPELLINGS = {"minimize": "minimise", "maximize": "maximise"}
_ADVICE = "Indent with spaces, and put a requirement in double quotes if it holds any of [ ] , : |"


def design(surrogate: Surrogate, brief: Path, output: Path) -> tuple[Design, str]:
    """Also says what was written."""
    schema, settings = surrogate.schema, _read(brief)
    try:
        asked = read_brief(schema, settings.pop("inputs", None), **settings)
    except InputError as error:
        raise InputError(f"{brief}: {error}") from error
    with files.writing(output) as writer:
        found = find(asked, surrogate)
        label = np.full(len(found.lower), "best" if found.passes else "nearest")
        writer.append(_beside({"design": label}, _box_columns(found, schema), schema))
    message, cases = f"Wrote its box to {output}", worst_cases_path(output)
    if found.worst_cases and found.worst_cases[0].inputs is not None:
        with files.writing(cases) as writer:
            writer.append(_case_columns(found, schema))
        count = counted(len(found.worst_cases), "worst case")
        message += f", and {count} to confirm in the solver to {cases}"
    return found, message


def worst_cases_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}_worst_cases{output.suffix}")


def _read(path: Path) -> dict[str, Any]:
    loaded = read_yaml(path, _AsText, _ADVICE)
    if not isinstance(loaded, dict):
        raise InputError(f"{path} must have the keys `inputs`, `require` and `minimise`.")
    settings = {_SPELLINGS.get(key, str(key)): value for key, value in loaded.items() if value}
    if unknown := [key for key in settings if key not in _KEYS]:
        raise InputError(f"{path} has the key {names.listed(unknown)}; use {names.listed(_KEYS)}.")
    return settings


class _AsText(NoRepeats, yaml.BaseLoader):
    """Leaves every value as text, so that a name such as `on` or `010` survives."""


def _box_columns(found: Design, schema: Schema) -> Columns:
    lower, upper = (
        named_inputs(torch.from_numpy(end), schema) for end in (found.lower, found.upper)
    )
    columns = Columns()
    for name in schema.inputs:
        if np.array_equal(lower[name], upper[name]):
            columns[name] = lower[name]
        else:
            columns |= {f"{name}_lower": lower[name], f"{name}_upper": upper[name]}
    return columns


def _case_columns(found: Design, schema: Schema) -> Columns:
    cases = found.worst_cases
    about = {"case": np.array([it.purpose for it in cases])}
    about["output"] = np.array([it.output for it in cases])
    about["bound"] = np.array([it.bound for it in cases])
    if schema.is_field:
        about["point"] = np.array([it.point for it in cases])
    inputs = torch.from_numpy(np.array([it.inputs for it in cases]))
    return _beside(about, named_inputs(inputs, schema), schema)


def _beside(notes: Columns, inputs: Columns, schema: Schema) -> Columns:
    """A note gives way to an input of the same name."""
    taken = {name.casefold() for name in schema.inputs}
    return {f"note_{k}" if k in taken else k: values for k, values in notes.items()} | inputs
