"""The checkpoint format: a Lightning checkpoint of plain data, with a header of ours."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from intervalprop.atomic import patiently, replacing
from intervalprop.backbones import Backbone
from intervalprop.emulation.emulator import Emulator
from intervalprop.emulation.student import Taught
from intervalprop.errors import InputError
from intervalprop.model.box_network import BoxNetwork, MarginedNetwork, PairedNetwork
from intervalprop.model.network import NetworkSurrogate
from intervalprop.model.point_network import PointNetwork
from intervalprop.model.surrogate import Surrogate
from intervalprop.propagation import Engine, Form, IntervalArithmetic
from intervalprop.spec import build

# Format 2 adds emulators, and optional entries of the schema. Format 1 opens as it is.
FORMAT = 2
HEADER = "intervalprop"
Checkpoint = dict[str, Any]


def read(path: str | Path) -> Checkpoint:
    """Load a checkpoint onto the CPU without running any code in it."""
    path = Path(path)
    if not path.is_file():
        raise InputError(
            f"No checkpoint at {path}. Give the path of a run's best.ckpt or last.ckpt."
        )
    content = io.BytesIO(patiently(path.read_bytes))
    try:
        # torch does not verify the archive's checksums, and a flipped bit would change the bounds.
        with zipfile.ZipFile(content) as archive:
            damaged = archive.testzip()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError, RuntimeError, EOFError):
        damaged = str(path)
    if damaged:
        raise InputError(f"{path} is truncated, damaged or not a checkpoint. Copy it again.")
    foreign = f"{path} is not an intervalprop checkpoint"
    try:
        content.seek(0)
        checkpoint = torch.load(content, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(f"{foreign}: it holds something other than plain data.") from error
    header = checkpoint.get(HEADER) if isinstance(checkpoint, dict) else None
    if not isinstance(header, dict) or not isinstance(header.get("format"), int):
        raise InputError(f"{foreign}. Use one written by `intervalprop fit`.")
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, newer than this release's {FORMAT}. "
            "Upgrade intervalprop."
        )
    return checkpoint


def write(checkpoint: Checkpoint, path: str | Path) -> None:
    # Through memory, so that a full disk raises a plain OSError.
    content = io.BytesIO()
    torch.save(checkpoint, content)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def of(surrogate: Surrogate) -> Checkpoint:
    """A checkpoint that holds a model, and no training state."""
    return {
        "state_dict": surrogate.state_dict(prefix="surrogate."),
        HEADER: {"format": FORMAT, "surrogate": surrogate.header()},
    }


def surrogate_state(checkpoint: Checkpoint) -> dict[str, Tensor]:
    return {
        key.removeprefix("surrogate."): value for key, value in checkpoint["state_dict"].items()
    }


def surrogate_in(
    checkpoint: Checkpoint, trust: bool = False, engine: Engine | None = None
) -> Surrogate:
    with _consistent(), torch.random.fork_rng(devices=[]):
        header = checkpoint[HEADER]["surrogate"]
        surrogate = blank(header, trust, engine)
        surrogate.restore(header, surrogate_state(checkpoint))
    return surrogate


@contextmanager
def _consistent() -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"The checkpoint is incomplete or was altered: {error!r}") from error


def network_surrogate(backbone: Backbone, engine: Engine, pointwise: bool) -> NetworkSurrogate:
    if pointwise:
        return PointNetwork(backbone, engine)
    return (PairedNetwork if isinstance(engine, Form) else BoxNetwork)(backbone, engine)


def blank(header: dict[str, Any], trust: bool, engine: Engine | None) -> Surrogate:
    """A surrogate that can `restore` this header, with another engine if one is given."""
    if "teacher" in header:
        return Taught(_network(header["student"], trust, engine), Emulator())
    if "emulator" in header:
        if engine is not None:
            raise InputError(
                "A linear or kriging model has its own search, and takes no engine. Leave it out."
            )
        return Emulator()
    return _network(header, trust, engine)


def _network(header: dict[str, Any], trust: bool, engine: Engine | None) -> NetworkSurrogate:
    backbone, own = build([header["backbone"], header["engine"]], (nn.Module, Engine), trust)
    engine = _instead(engine or own, own)
    if "margined" in header:
        return MarginedNetwork(backbone, engine)
    return network_surrogate(backbone, engine, header["pointwise"])


def _instead(engine: Engine, own: Engine) -> Engine:
    engine = engine.replacing(own)
    if engine.algorithm != own.algorithm and any(
        isinstance(each, Form | IntervalArithmetic) for each in (own, engine)
    ):
        raise InputError(f"A network made for {own.algorithm} cannot run on {engine.algorithm}.")
    return engine
