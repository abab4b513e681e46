"""`export`: a checkpoint in, a file for ONNX Runtime or torch out."""

from pathlib import Path

from intervalprop.commands.options import Command, add_trust, refuse_missing


def declare(command: Command) -> None:
    add = command("export", "write a model that bounds in one pass as ONNX, or for torch.export")
    add("checkpoint", type=Path, help="a network from a config, or from fit --one-pass")
    add("-o", "--output", type=Path, required=True, help="a .onnx or a .pt2 file")
    add_trust(add)


def run(checkpoint: Path, output: Path, trust: bool) -> None:
    refuse_missing(checkpoint)
    from intervalprop.model.exporting import export
    from intervalprop.model.inference import load

    model = load(checkpoint, trust=trust)
    print(f"Wrote {export(model, output)}")
    print(f"The columns of `lower` and `upper`, in float64, are {', '.join(model.inputs)}.")
