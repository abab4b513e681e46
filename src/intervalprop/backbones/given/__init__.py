"""Networks that were trained elsewhere: objects in memory, and ONNX and torch.export files."""

from intervalprop.backbones.given.exported import Exported
from intervalprop.backbones.given.function import Given, InMemory
from intervalprop.backbones.given.onnx_file import Onnx

__all__ = ["Exported", "Given", "InMemory", "Onnx"]
