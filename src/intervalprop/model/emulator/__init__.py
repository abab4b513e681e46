"""The parts that an `Emulator` is made of. Checkpoints name these paths."""

from intervalprop.model.emulator.channel import Channel
from intervalprop.model.emulator.encoding import Encoding
from intervalprop.model.emulator.links import Link, Logarithm
from intervalprop.model.emulator.record import Fit, Validation
from intervalprop.model.emulator.support import Balls, Span, Support

__all__ = [
    "Balls",
    "Channel",
    "Encoding",
    "Fit",
    "Link",
    "Logarithm",
    "Span",
    "Support",
    "Validation",
]
