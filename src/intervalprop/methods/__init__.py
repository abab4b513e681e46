"""One LightningModule for each method."""

from intervalprop.methods.base import BaseMethod
from intervalprop.methods.bound_propagation import CROWN, IBP
from intervalprop.methods.calibrated import Calibrated
from intervalprop.methods.direct import Direct
from intervalprop.methods.emulation import Auto, Emulation, Kriging, Linear, OnePass
from intervalprop.methods.inn import INN
from intervalprop.methods.labelling import SearchAugmentation
from intervalprop.methods.method import Method
from intervalprop.methods.naive import Naive
from intervalprop.methods.pointwise import OptProp, Search

__all__ = [
    "CROWN",
    "IBP",
    "INN",
    "Auto",
    "BaseMethod",
    "Calibrated",
    "Direct",
    "Emulation",
    "Kriging",
    "Linear",
    "Method",
    "Naive",
    "OnePass",
    "OptProp",
    "Search",
    "SearchAugmentation",
]
