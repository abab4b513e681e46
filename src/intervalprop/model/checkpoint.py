"""The checkpoint format: a Lightning checkpoint of plain data, with a header of ours."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from torch import Tensor

from intervalprop.atomic import patiently, replacing
from intervalprop.errors import InputError, require_checkpoint
from intervalprop.model.migration import FORMAT, HEADER, Checkpoint, migrate
from intervalprop.model.surrogate import Surrogate
from intervalprop.propagation import Engine


def read(path: str | Path) -> Checkpoint:
    """Load a checkpoint onto the CPU without running any code in it, in the present format."""
    require_checkpoint(path := Path(path).expanduser())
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
    with consistent():
        migrate(checkpoint)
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
    """The model, with another engine if one is given. `trust` lets it import any class."""
    with consistent(), torch.random.fork_rng(devices=[]):
        migrate(checkpoint)
        header = checkpoint[HEADER]["surrogate"]
        kind = Surrogate.kind_of(header, trust)
        return kind.from_header(header, surrogate_state(checkpoint), trust, engine).eval()


@contextmanager
def consistent() -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"The checkpoint is incomplete or was altered: {error!r}") from error
