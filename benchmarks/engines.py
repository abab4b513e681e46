"""Time our IBP and CROWN beside auto_LiRPA's, on the same DeepONets and boxes.

    python benchmarks/engines.py

Each side runs at the fastest of several batch sizes, and auto_LiRPA with the faster of its sparse
and dense intermediate bounds. Every candidate must first give the same bounds as ours. Seconds are
per box. With seeded weights nearly every neuron is unstable; a trained network has stable ones,
which either side may skip.

Against auto_LiRPA at its best, ours is timed as users call it: `Model.propagate`, with its trunk,
checks, scaling, allowance and flags. The library is handed the trunk's values. The networks are
those of `poisson/crown` and `darcy/crown`, and the same with ReLU. `--best` runs only those rows,
`--checkpoints FOLDER` keeps the networks for the next time, and `--threads 0` leaves the threads
to torch.
"""

import argparse
import copy
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import torch
from runs import fit, scratch
from timing import Clock, Comparison, Job, compare, fastest, write_csv
from torch import Tensor, nn

import intervalprop
from intervalprop.backbones.network import Network
from intervalprop.data import Generated
from intervalprop.interval import Interval
from intervalprop.model.inference import Model
from intervalprop.problems import Darcy, Poisson
from intervalprop.propagation.crown import CROWN
from intervalprop.propagation.engine import Engine
from intervalprop.propagation.ibp import IBP
from intervalprop.propagation.lirpa_compat import import_lirpa

Bounder = Callable[[Interval], Interval]

RELU = "--model.backbone.activation torch.nn.ReLU"
TRAINED = {
    "poisson": ("poisson/crown", Poisson),
    "darcy": ("darcy/crown", Darcy),
    "poisson_relu": (f"poisson/crown {RELU} --model.backbone.frequencies 0", Poisson),
    "darcy_relu": (f"darcy/crown {RELU}", Darcy),
}


class DeepONet(nn.Module):
    """The form that the paper hands to auto_LiRPA: a row is one function and one point."""

    def __init__(self, branch: nn.Sequential, trunk: nn.Sequential) -> None:
        super().__init__()
        self.branch, self.trunk = branch, trunk

    def forward(self, functions: Tensor, points: Tensor) -> Tensor:
        return (self.branch(functions) * self.trunk(points)).sum(1, keepdim=True)


class SplitLeakyReLU(nn.Module):
    """A line and a ReLU, around which auto_LiRPA draws the lines that we do around LeakyReLU."""

    def __init__(self, leak: float) -> None:
        super().__init__()
        self.leak = leak

    def forward(self, z: Tensor) -> Tensor:
        return self.leak * z + (1 - self.leak) * z.relu()


@dataclass(frozen=True)
class Case:
    """The points are as the trunk takes them, and the boxes in the network's units."""

    name: str
    net: DeepONet
    points: Tensor
    boxes: Interval
    model: Model | None = None


def mlp(*sizes: int) -> nn.Sequential:
    layers = [it for pair in pairwise(sizes) for it in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def smooth_boxes(count: int, sensors: int, length: float) -> Interval:
    """Boxes of width U(0.1, 0.5) around draws from a unit-variance Gaussian process."""
    x = torch.linspace(0, 1, sensors, dtype=torch.float64)
    values, vectors = torch.linalg.eigh(torch.exp(-((x[:, None] - x) ** 2) / (2 * length**2)))
    centres = torch.randn(count, sensors) @ (vectors * values.relu().sqrt()).T.float()
    return Interval.around(centres, torch.empty(count, 1).uniform_(0.1, 0.5) / 2)


def seeded_cases() -> tuple[Case, Case]:
    torch.manual_seed(0)
    poisson = DeepONet(mlp(100, 64, 64, 64, 64, 64), mlp(1, 64, 64, 64, 64, 64))
    darcy = DeepONet(mlp(101, 128, 128), mlp(2, 128, 128, 128))
    return (
        Case("poisson", poisson, torch.arange(1, 101)[:, None] / 101, smooth_boxes(1024, 100, 0.1)),
        Case("darcy", darcy, torch.rand(1037, 2), smooth_boxes(1024, 101, 0.2)),
    )


def trained_case(name: str, folder: Path) -> Case:
    """On its problem's test boxes. It is trained unless the folder has `NAME.ckpt`."""
    options, problem = TRAINED[name]
    if not (path := folder / f"{name}.ckpt").exists():
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(fit(options), path)
    model = intervalprop.load(path)
    surrogate = model.surrogate.requires_grad_()
    net = DeepONet(surrogate.network().layers, surrogate.backbone.trunk_net)
    points = surrogate.backbone._encode(surrogate.mesh)
    boxes = surrogate.scaled(Generated(problem()).splits.test.x)
    return Case(f"{name}, trained,", net, points, boxes, model)


def ours(case: Case, engine: Engine) -> tuple[nn.Module, Bounder]:
    net = case.net
    return net, lambda box: engine(Network(net.branch, net.trunk(case.points)), box)


def through_model(case: Case, boxes: int) -> Job:
    """From arrays in physical units, which must give the bare engine's bounds."""
    assert case.model
    surrogate, box = case.model.surrogate, case.boxes[:boxes]
    ends = box.to(torch.float64).map(surrogate.inputs.undo)
    run = partial(case.model.propagate, ends.lower.numpy(), ends.upper.numpy())
    found = Interval(*map(torch.from_numpy, (run().estimate_lower, run().estimate_upper)))
    assert agree(ours(case, CROWN())[1], lambda _: surrogate.scaled_target(found), box)
    return Job(run, len(box))


def perturbed(box: Interval) -> Any:
    lirpa = import_lirpa()
    region = lirpa.PerturbationLpNorm(norm=float("inf"), x_L=box.lower, x_U=box.upper)
    return lirpa.BoundedTensor(box.centre, region)


def traced(net: nn.Module, example: Any, sparse: bool) -> Any:
    options = {"sparse_intermediate_bounds": sparse}
    return import_lirpa().BoundedModule(copy.deepcopy(net), example, bound_opts=options)


def row_per_point(method: str, case: Case, sparse: bool) -> tuple[nn.Module, Bounder]:
    module = traced(case.net, (case.boxes.centre[:2], case.points[:2]), sparse)

    def bound(box: Interval) -> Interval:
        rows = box.map(lambda end: end.repeat_interleave(len(case.points), 0))
        inputs = (perturbed(rows), case.points.repeat(len(box), 1))
        bounds = Interval(*module.compute_bounds(x=inputs, method=method))
        return bounds.map(lambda end: end.view(len(box), -1))

    return module, bound


def trunk_as_c(case: Case, sparse: bool) -> tuple[nn.Module, Bounder]:
    module = traced(case.net.branch, case.boxes.centre[:2], sparse)
    trunk = case.net.trunk(case.points).detach()

    def bound(box: Interval) -> Interval:
        c = trunk.expand(len(box), -1, -1)
        return Interval(*module.compute_bounds(x=(perturbed(box),), C=c, method="CROWN"))

    return module, bound


def with_our_lines(case: Case) -> Case:
    """Below its own LeakyReLU the library draws another line, so that form is timed, and this
    slower one must agree."""
    layers = (
        SplitLeakyReLU(it.negative_slope) if isinstance(it, nn.LeakyReLU) else it
        for it in case.net.branch
    )
    return replace(case, net=DeepONet(nn.Sequential(*layers), case.net.trunk))


def job(module: nn.Module, bound: Bounder, box: Interval, training: bool) -> Job:
    """Inference, or a step of AdamW on a bound loss at a rate of zero, so the weights stay put."""
    if not training:
        return Job(torch.no_grad()(partial(bound, box)), len(box))
    # auto_LiRPA 0.3 cannot list its own parameters under a current torch; its nodes can.
    parameters = [it for child in module.children() for it in child.parameters()]
    optimiser = torch.optim.AdamW(parameters, lr=0.0)

    def step() -> None:
        optimiser.zero_grad()
        bounds = bound(box)
        ((bounds.lower + 1).square() + (bounds.upper - 1).square()).mean().backward()
        optimiser.step()

    return Job(step, len(box))


@dataclass(frozen=True)
class Contest:
    case: Case
    work: str
    engine: Engine
    our_batches: tuple[int, ...]
    rival: str
    build_rival: Callable[[Case, bool], tuple[nn.Module, Bounder]]
    their_batches: tuple[int, ...]
    target: float
    training: bool = False
    as_called: bool = False

    def run(self, clock: Clock) -> Comparison:
        module, bound = ours(self.case, self.engine)
        our_jobs = [
            through_model(self.case, n)
            if self.as_called
            else job(module, bound, self.case.boxes[:n], self.training)
            for n in self.our_batches
        ]
        their_jobs = []
        for sparse in (False, True) if isinstance(self.engine, CROWN) else (False,):
            their_module, their_bound = self.build_rival(self.case, sparse)
            _, checked = self.build_rival(with_our_lines(self.case), sparse)
            for box in (self.case.boxes[:n] for n in self.their_batches):
                if agree(bound, checked, box):
                    their_jobs.append(job(their_module, their_bound, box, self.training))
                else:
                    # Sparse bounds take IBP's word on some neurons, which may change the result.
                    assert sparse, f"{self.case.name} {self.work}: the bounds differ"
        best, their_best = fastest(our_jobs, clock), fastest(their_jobs, clock)
        print(f"Boxes per batch: ours {best.items}, theirs {their_best.items}")
        against = f"auto_LiRPA {import_lirpa().__version__}, {self.rival}"
        work = f"{self.case.name} {self.work}"
        return compare(work, against, best, their_best, self.target, clock)


@torch.no_grad()
def agree(first: Bounder, second: Bounder, box: Interval) -> bool:
    a, b = first(box), second(box)
    error = torch.maximum((a.lower - b.lower).abs(), (a.upper - b.upper).abs()).max()
    return bool(error <= 1e-5 * max(1.0, a.width.max().item()))


def row_contests(poisson: Case, darcy: Case, trained: Case) -> Iterator[Contest]:
    rows = "one row per function and point"
    for case in (poisson, trained):
        rival = partial(row_per_point, "CROWN")
        yield Contest(case, "CROWN inference", CROWN(), (64, 256), rows, rival, (1, 2, 4), 150)
        step = "CROWN training step"
        yield Contest(case, step, CROWN(), (32, 64, 128), rows, rival, (1, 2), 150, True)
    batches: tuple[int, ...]
    for case, batches in ((poisson, (4, 16, 64, 256)), (darcy, (1, 2, 4, 16))):
        rival = partial(row_per_point, "IBP")
        yield Contest(
            case, "IBP inference", IBP(fold=False), (64, 256, 1024), rows, rival, batches, 50
        )


def best_contest(case: Case) -> Contest:
    work, as_c = "CROWN through Model.propagate", "branch only with the trunk as C"
    is_darcy = case.name.startswith("darcy")
    batches, target = ((2, 4, 8, 16), 6) if is_darcy else ((16, 32, 64, 128, 256), 5)
    return Contest(
        case, work, CROWN(), (256, 900), as_c, trunk_as_c, batches, target, as_called=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Time our IBP and CROWN beside auto_LiRPA's.")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--best", action="store_true", help="only against auto_LiRPA at its best")
    parser.add_argument("--checkpoints", type=Path, help=f"holds or gets NAME.ckpt: {[*TRAINED]}")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine, at one thread")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "speed_engines.csv")
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads or torch.get_num_threads())
    warnings.simplefilter("ignore")
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    folder = arguments.checkpoints.resolve() if arguments.checkpoints else Path()
    with scratch():
        trained = {name: trained_case(name, folder) for name in TRAINED}
    contests = [] if arguments.best else [*row_contests(*seeded_cases(), trained["poisson_relu"])]
    results = []
    for contest in [*contests, *map(best_contest, trained.values())]:
        results.append(contest.run(clock))
        print(results[-1], flush=True)
    write_csv(arguments.output, results)


if __name__ == "__main__":
    main()
