"""Checks that the commands which open a checkpoint share."""

from pathlib import Path

import torch

from intervalprop.errors import InputError
from intervalprop.terminal import quoted


def find_device(name: str) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.zeros(1, dtype=torch.float64, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise InputError(f"The device {name!r} is not available here. Try --device cpu.") from error


def refuse_overwrite(output: Path, *inputs: Path | None) -> None:
    if output.exists() and any(path and path.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output} is also an input, and would be lost. Choose another name.")


def refuse_misplaced(command: str, checkpoint: Path, data: Path) -> None:
    if (model := checkpoint / "model.ckpt").is_file():
        raise InputError(f"{checkpoint} is a study's folder. Give its model: {quoted(str(model))}")
    if data.suffix.lower() == ".ckpt" and checkpoint.suffix.lower() != ".ckpt":
        right = " ".join([command, quoted(str(data)), quoted(str(checkpoint))])
        raise InputError(f"The checkpoint comes first, then the data: intervalprop {right} -o ...")
