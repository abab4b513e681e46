"""Certified widths beside auto_LiRPA's alpha-CROWN, on networks that are trained here.

python benchmarks/certificates.py

Boxes span a tenth of each input's range. Widths are over the attained one, for the worst of
three boxes. Each network is certified twice: in a third of alpha-CROWN's time, and in that of
100 float32 products of 1000 x 32 by 32 x 100,000.
"""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from timing import product_seconds
from torch import Tensor, nn

import intervalprop
from intervalprop.backbones import Network
from intervalprop.interval import Interval
from intervalprop.propagation import Certify
from intervalprop.propagation.lirpa_compat import import_lirpa

BOXES, GAP = 3, 0.01


class Residual(nn.Sequential):
    def forward(self, x: Tensor) -> Tensor:
        return x + super().forward(x)


def mlp(inputs: int, curve: Callable[[], nn.Module], width: int = 64, depth: int = 3) -> nn.Module:
    layers = [
        it for at in range(depth) for it in (nn.Linear(width if at else inputs, width), curve())
    ]
    return nn.Sequential(*layers, nn.Linear(width, 1))


def residual(inputs: int) -> nn.Module:
    blocks = [Residual(nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, 32)) for _ in range(3)]
    return nn.Sequential(nn.Linear(inputs, 32), *blocks, nn.Linear(32, 1))


NETWORKS: list[tuple[str, int, Callable[[int], nn.Module]]] = [
    *(("3 x 64, SiLU", it, lambda inputs: mlp(inputs, nn.SiLU)) for it in (4, 16, 100)),
    *(("3 x 64, ReLU", it, lambda inputs: mlp(inputs, nn.ReLU)) for it in (4, 16, 100)),
    ("3 x 64, tanh", 30, lambda inputs: mlp(inputs, nn.Tanh)),
    ("6 x 50, ReLU", 5, lambda inputs: mlp(inputs, nn.ReLU, 50, 6)),
    ("residual, ReLU", 12, residual),
]


def trained(network: nn.Module, inputs: int) -> nn.Module:
    """On a sum of waves, with inputs of unit spread."""
    x = 3.4 * torch.rand(4000, inputs) - 1.7
    y = torch.sin(x @ torch.randn(inputs, 6) * 1.2 / inputs**0.5 + torch.rand(6)).sum(1, True)
    optimiser, y = torch.optim.Adam(network.parameters(), 3e-3), y / y.std()
    for rows in torch.randint(len(x), (2500, 128)):
        optimiser.zero_grad()
        nn.functional.mse_loss(network(x[rows]), y[rows]).backward()
        optimiser.step()
    return network.eval()


def alpha_crown(network: nn.Module, box: Interval) -> tuple[float, float]:
    """Its width and its seconds, with the library's defaults, and without tracing the network."""
    lirpa = import_lirpa()
    module = lirpa.BoundedModule(network, box.centre)
    region = lirpa.PerturbationLpNorm(norm=torch.inf, x_L=box.lower, x_U=box.upper)
    start, x = time.perf_counter(), lirpa.BoundedTensor(box.centre, region)
    lower, upper = module.compute_bounds(x=(x,), method="alpha-CROWN")
    return float(upper - lower), time.perf_counter() - start


def measured(network: nn.Module, box: Interval, budget: float) -> dict[str, float]:
    theirs, their_seconds = alpha_crown(network, box)
    start = time.perf_counter()
    quick = Certify(None, GAP, their_seconds / 3.5)(Network(network), box)
    quick_seconds, start = time.perf_counter() - start, time.perf_counter()
    model = intervalprop.wrap(network, {"x": (box.lower.shape[1],)})
    found: Any = model.propagate(box.lower, box.upper, certify=True, gap=GAP, seconds=0.95 * budget)
    attained = float(found.upper - found.lower)
    return {
        "alpha_crown": theirs / attained,
        "alpha_crown_seconds": their_seconds,
        "quick": float(quick.width) / attained,
        "quick_seconds": quick_seconds,
        "full": float(found.certified_upper - found.certified_lower) / attained,
        "full_seconds": time.perf_counter() - start,
    }


def main() -> None:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    budget, rows = 100 * product_seconds(), []
    for name, inputs, make in NETWORKS:
        torch.manual_seed(0)
        network = trained(make(inputs), inputs)
        for centre in 3 * torch.rand(BOXES, 1, inputs) - 1.5:
            row = measured(network, Interval(centre - 0.17, centre + 0.17), budget)
            rows.append({"network": name, "inputs": inputs, **row, "budget": budget})
            print(rows[-1], flush=True)
    table = pd.DataFrame(rows).assign(auto_lirpa=import_lirpa().__version__)
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
