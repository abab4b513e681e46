"""Checkpoints of earlier formats, rewritten as the present one.

Format 2 added emulators and optional entries of the schema, so format 1 is a part of it. Format 3
names each model's kind by its class path, and calls a channel's `blindness` `unseen_variance`.
"""

from typing import Any

FORMAT = 3
HEADER = "intervalprop"
Checkpoint = dict[str, Any]


def migrate(checkpoint: Checkpoint) -> None:
    """In place, and with the copy of the best checkpoint that a last.ckpt carries."""
    header = checkpoint[HEADER]
    if header["format"] < 3:
        _to_format_3(header["surrogate"])
        header["format"] = 3
    if "best" in header:
        migrate(header["best"])


def _to_format_3(surrogate: dict[str, Any]) -> None:
    """Earlier formats told the kinds apart by their keys."""
    if "teacher" in surrogate:
        kind = "emulation.distillation.Distilled"
        _to_format_3(surrogate["student"])
        _to_format_3(surrogate["teacher"]["header"])
    elif "emulator" in surrogate:
        kind = "emulation.emulator.Emulator"
        for channel in surrogate["emulator"]["channels"]:
            channel["init_args"]["unseen_variance"] = channel["init_args"].pop("blindness")
    elif "margined" in surrogate:
        kind = "model.network.MarginedNetwork"
        del surrogate["margined"]
    else:
        kind = f"model.network.{'PointNetwork' if surrogate['pointwise'] else 'BoxNetwork'}"
    surrogate["kind"] = f"intervalprop.{kind}"
