"""From a few runs to a model that allows for its own error."""

from intervalprop.emulation.candidate import Candidate
from intervalprop.emulation.fitting import CANDIDATES, CAUTION, emulate
from intervalprop.emulation.kriging import Kriging
from intervalprop.emulation.linear import Linear
from intervalprop.emulation.network import Network

__all__ = ["CANDIDATES", "CAUTION", "Candidate", "Kriging", "Linear", "Network", "emulate"]
