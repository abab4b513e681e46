"""A file of `torch.export.save`, read as data.

torch's own loader unpickles parts of the file and evaluates its formulas, which would run its code.
"""

import io
import json
import operator
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from intervalprop.backbones.given.function import Given, row_by_row
from intervalprop.errors import InputError

_OF_SIZES = {
    f"_operator.{it}"
    for it in ("add", "sub", "mul", "floordiv", "mod", "neg", "eq", "ne", "ge", "gt", "le", "lt")
}
_WITH_EFFECTS = ("from_file", "save", "print", "_print", "warn")
_PLAIN = ("int", "ints", "float", "floats", "bool", "bools", "string", "strings")


class Exported(Given):
    """`content` holds the file's bytes."""

    _rows: int | None

    def __init__(self, content: Tensor) -> None:
        super().__init__()
        self.content = content
        try:
            self._read(zipfile.ZipFile(io.BytesIO(content.cpu().numpy().tobytes())))
        except (
            zipfile.BadZipFile,
            KeyError,
            ValueError,
            StopIteration,
            RuntimeError,
            TypeError,
        ) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                "It is damaged, or no file of `torch.export.save` as this torch writes them "
                f"({error!r}). Export it again."
            ) from error

    def run(self, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        return row_by_row(self._evaluated, inputs, self._rows)

    def _read(self, archive: zipfile.ZipFile) -> None:
        name = next(it for it in archive.namelist() if it.endswith("/models/model.json"))
        root, module = (
            name.removesuffix("models/model.json"),
            json.loads(archive.read(name))["graph_module"],
        )
        stored = _tensors(archive, f"{root}data/", "weights") | _tensors(
            archive, f"{root}data/", "constants"
        )
        self._constants, self.shapes = dict[str, Tensor](), {}
        for spec in module["signature"]["input_specs"]:
            ((kind, entry),) = spec.items()
            if kind != "user_input":
                self._constants[entry["arg"]["name"]] = stored[entry[f"{kind}_name"]]
                continue
            meta = module["graph"]["tensor_values"][name := entry["arg"]["as_tensor"]["name"]]
            rows, *shape = sizes = [it.get("as_int") for it in meta["sizes"]]
            if None in shape:
                raise InputError(f"Its input {name!r} has axes of any length besides the first.")
            self._rows, shape = (0, sizes) if rows and not shape else (rows, shape)
            self.shapes[name], self.precision = tuple(shape), _dtype(meta["dtype"])
        specs = module["signature"]["output_specs"]
        self._outputs = [it["user_output"]["arg"] for it in specs if "user_output" in it]
        nodes = [it for it in module["graph"]["nodes"] if "._assert_" not in it["target"]]
        self._nodes = [(_operator(it["target"]), it) for it in nodes]

    def _evaluated(self, *inputs: Tensor) -> list[Tensor]:
        device = inputs[0].device
        values: dict[str, Any] = {name: it.to(device) for name, it in self._constants.items()}
        values |= dict(zip(self.shapes, inputs, strict=True))
        for function, node in self._nodes:
            given = {it["name"]: _value(it["arg"], values, device) for it in node["inputs"]}
            found = function(*given.values()) if node["target"] in _OF_SIZES else function(**given)
            names = [name for it in node["outputs"] for name in _names(it)]
            several = isinstance(found, list | tuple)
            values |= dict(zip(names, found if several else [found], strict=False))
        return [_value(it, values, device) for it in self._outputs]


def _tensors(archive: zipfile.ZipFile, data: str, kind: str) -> dict[str, Tensor]:
    found = {}
    for name, it in json.loads(archive.read(f"{data}{kind}/model_{kind}_config.json"))[
        "config"
    ].items():
        if it["use_pickle"]:
            raise InputError(f"It holds {name!r} as a pickle, whose code would run.")
        meta, content = (
            it["tensor_meta"],
            bytearray(archive.read(f"{data}{kind}/{it['path_name']}")),
        )
        sizes, strides = ([each["as_int"] for each in meta[key]] for key in ("sizes", "strides"))
        flat = torch.frombuffer(content or bytearray(16), dtype=_dtype(meta["dtype"]))
        found[name] = flat.as_strided(sizes, strides, meta["storage_offset"]["as_int"]).clone()
    return found


def _dtype(code: int) -> torch.dtype:
    from torch._export.serde.serialize import deserialize_scalar_type

    return deserialize_scalar_type(code)  # type: ignore[arg-type]


def _operator(target: str) -> Callable[..., Any]:
    if target in _OF_SIZES:
        return getattr(operator, target.partition(".")[2])
    name, _, overload = target.removeprefix("torch.ops.aten.").partition(".")
    if target.startswith("torch.ops.aten.") and name not in _WITH_EFFECTS:
        found = getattr(getattr(torch.ops.aten, name, None), overload, None)
        if isinstance(found, torch._ops.OpOverload):
            return found
    raise InputError(
        f"It has the operator {target}, and only torch's own operators on tensors are run."
    )


def _names(output: dict[str, Any]) -> list[str]:
    ((_, entry),) = output.items()
    entries = entry if isinstance(entry, list) else [entry]
    return [
        str(it.get("name", it.get("as_name"))) if isinstance(it, dict) else "" for it in entries
    ]


def _value(argument: dict[str, Any], values: dict[str, Any], device: torch.device) -> Any:
    ((kind, entry),) = argument.items()
    kind = kind.removeprefix("as_")
    if kind in _PLAIN:
        return float(entry) if kind == "float" else entry
    if kind in ("name", "tensor"):
        return values[entry if kind == "name" else entry["name"]]
    if kind == "tensors":
        return [values[it["name"]] for it in entry]
    if kind.startswith(("sym_", "optional_")):
        several = isinstance(entry, list)
        return (
            [_value(it, values, device) for it in entry]
            if several
            else _value(entry, values, device)
        )
    if kind == "complex":
        return complex(entry["real"], entry["imag"])
    others = {
        "none": None,
        "device": device,
        "layout": torch.strided,
        "memory_format": torch.contiguous_format,
    }
    if kind not in (*others, "scalar_type"):
        raise InputError(f"The network has an argument of the kind {kind!r}, which is not read.")
    return _dtype(entry) if kind == "scalar_type" else others[kind]
