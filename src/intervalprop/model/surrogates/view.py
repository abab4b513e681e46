"""A network as one request sees it."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from intervalprop.backbones import Network
from intervalprop.backbones.scaling import NoProfile, Scaling
from intervalprop.interval import Interval


class View(NamedTuple):
    """`scaled` takes a box to the network's units, and `inputs_at` takes a point back to inputs."""

    network: Network
    profile: NoProfile
    scaled: Callable[[Interval], Interval]
    inputs_at: Callable[[Tensor], Tensor]

    def on_basis(
        self, basis: Float[Tensor, "coefficients inputs"], scaling: Scaling, dtype: torch.dtype
    ) -> "View":
        """With the basis as a first layer, whose own inputs are of order one."""
        modes, shift = basis / scaling.scale, scaling.shift / scaling.scale
        size = modes.abs().amax(1).clamp(min=1e-300)
        modes = modes / size[:, None]
        origin = shift @ torch.linalg.pinv(modes, rtol=1e-6)
        layer = nn.utils.skip_init(nn.Linear, *basis.shape, device=basis.device, dtype=dtype)
        layer.requires_grad_(False).weight.copy_(modes.T)
        layer.bias.copy_(origin @ modes - shift)
        return View(
            self.network.after(layer),
            self.profile,
            lambda box: box.map(lambda end: (end * size - origin).to(dtype)),
            lambda at: ((at + origin) / size) @ basis,
        )
