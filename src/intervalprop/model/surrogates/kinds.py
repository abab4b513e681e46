"""Which kind of surrogate a method needs, or a checkpoint holds."""

from typing import Any

from torch import nn

from intervalprop.backbones import Backbone
from intervalprop.errors import InputError
from intervalprop.model.surrogate import Surrogate
from intervalprop.model.surrogates.box_network import BoxNetwork, PairedNetwork
from intervalprop.model.surrogates.emulator import Emulator
from intervalprop.model.surrogates.margined import MarginedNetwork
from intervalprop.model.surrogates.network import NetworkSurrogate
from intervalprop.model.surrogates.point_network import PointNetwork
from intervalprop.model.surrogates.taught import Taught
from intervalprop.propagation import Engine, Form, IntervalArithmetic
from intervalprop.spec import build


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
