"""Time our IBP and CROWN beside auto_LiRPA's, on the same DeepONets and boxes.

    python benchmarks/engines.py

Each side runs at the fastest of several batch sizes, and auto_LiRPA with the faster of its sparse
and dense intermediate bounds. Every candidate must first give the same bounds as ours. Seconds are
per box, and include the trunk. With seeded weights nearly every neuron is unstable; a trained
network has stable ones, which either side may skip.

Against auto_LiRPA at its best, ours is timed as users call it: `Model.propagate`, with its checks,
scaling and flags. `--best` runs only those rows, and `--threads 0` leaves the threads to torch.
"""

import argparse
import copy
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import torch
from runs import fit, scratch
from timing import Clock, Comparison, Job, compare, fastest, write_csv
from torch import Tensor, nn

import intervalprop
from intervalprop import backbones
from intervalprop.backbones.network import Network
from intervalprop.backbones.scaling import Scaling
from intervalprop.data import Generated
from intervalprop.interval import Interval
from intervalprop.model.inference import Model
from intervalprop.model.network import BoxNetwork
from intervalprop.problems import Poisson
from intervalprop.propagation.crown import CROWN
from intervalprop.propagation.engine import Engine
from intervalprop.propagation.ibp import IBP
from intervalprop.propagation.lirpa_compat import import_lirpa
from intervalprop.questions.schema import Schema

Bounder = Callable[[Interval], Interval]


class DeepONet(nn.Module):
    """The form that the paper hands to auto_LiRPA: a row is one function and one point."""

    def __init__(self, branch: nn.Sequential, trunk: nn.Sequential) -> None:
        super().__init__()
        self.branch, self.trunk = branch, trunk

    def forward(self, functions: Tensor, points: Tensor) -> Tensor:
        return (self.branch(functions) * self.trunk(points)).sum(1, keepdim=True)


@dataclass(frozen=True)
class Case:
    name: str
    net: DeepONet
    points: Tensor
    boxes: Interval
    model: Model

    @classmethod
    def of(cls, name: str, surrogate: BoxNetwork, boxes: Interval) -> "Case":
        """The boxes are in the network's units."""
        net = DeepONet(surrogate.backbone.branch_net, surrogate.backbone.trunk_net)
        return cls(name, net, surrogate.mesh, boxes, Model(surrogate))


def mlp(*sizes: int) -> nn.Sequential:
    layers = [it for pair in pairwise(sizes) for it in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def smooth_boxes(count: int, sensors: int, length: float) -> Interval:
    """Boxes of width U(0.1, 0.5) around draws from a unit-variance Gaussian process."""
    x = torch.linspace(0, 1, sensors, dtype=torch.float64)
    values, vectors = torch.linalg.eigh(torch.exp(-((x[:, None] - x) ** 2) / (2 * length**2)))
    centres = torch.randn(count, sensors) @ (vectors * values.relu().sqrt()).T.float()
    return Interval.around(centres, torch.empty(count, 1).uniform_(0.1, 0.5) / 2)


def seeded(name: str, net: DeepONet, points: Tensor, boxes: Interval) -> Case:
    """A model around the network, whose units are the network's own."""
    shape, features = (len(points),), net.branch[-1].out_features
    schema = Schema({"f": boxes.lower.shape[1:]}, ["u"], shape, None, points.double())
    surrogate = BoxNetwork(backbones.DeepONet(features=features, frequencies=0), CROWN())
    outputs = Interval.point(torch.randn(len(boxes), *shape, dtype=torch.float64))
    surrogate.adapt(schema, boxes.to(torch.float64), outputs, None)
    surrogate.backbone.branch_net, surrogate.backbone.trunk_net = net.branch, net.trunk
    surrogate.inputs, surrogate.outputs = Scaling(schema.input_size), Scaling(1)
    surrogate.mesh = points
    return Case.of(name, surrogate, boxes)


def seeded_cases() -> tuple[Case, Case]:
    torch.manual_seed(0)
    poisson = DeepONet(mlp(100, 64, 64, 64, 64, 64), mlp(1, 64, 64, 64, 64, 64))
    darcy = DeepONet(mlp(101, 128, 128), mlp(2, 128, 128, 128))
    cases = (
        ("poisson", poisson, torch.arange(1, 101)[:, None] / 101, smooth_boxes(1024, 100, 0.1)),
        ("darcy", darcy, torch.rand(1037, 2), smooth_boxes(1024, 101, 0.2)),
    )
    return seeded(*cases[0]), seeded(*cases[1])


def trained_case() -> Case:
    """The shipped Poisson config, with ReLU and a plain trunk so that both sides can run it."""
    plain = "--model.backbone.activation torch.nn.ReLU --model.backbone.frequencies 0"
    with scratch():
        surrogate = intervalprop.load(fit(f"poisson/crown {plain}")).surrogate.requires_grad_()
        boxes = surrogate.scaled(Generated(Poisson()).splits.test.x)
    return Case.of("poisson, trained,", surrogate, boxes)


def ours(case: Case, engine: Engine) -> tuple[nn.Module, Bounder]:
    net = case.net
    return net, lambda box: engine(Network(net.branch, net.trunk(case.points)), box)


def through_model(case: Case, boxes: int) -> Job:
    """From arrays in physical units, which must give the bare engine's bounds."""
    surrogate, box = case.model.surrogate, case.boxes[:boxes]
    ends = box.to(torch.float64).map(surrogate.inputs.undo)
    run = partial(case.model.propagate, ends.lower.numpy(), ends.upper.numpy())
    found = Interval(*map(torch.from_numpy, (run().lower, run().upper)))
    assert agree(ours(case, CROWN())[1], lambda _: surrogate.scaled_target(found), box)
    return Job(run, len(box))


def perturbed(box: Interval) -> Any:
    lirpa = import_lirpa()
    region = lirpa.PerturbationLpNorm(norm=float("inf"), x_L=box.lower, x_U=box.upper)
    return lirpa.BoundedTensor(box.centre, region)


def traced(net: nn.Module, example: Any, sparse: bool) -> Any:
    options = {"sparse_intermediate_bounds": sparse}
    return import_lirpa().BoundedModule(copy.deepcopy(net), example, bound_opts=options)


def row_per_point(case: Case, method: str, sparse: bool) -> tuple[nn.Module, Bounder]:
    module = traced(case.net, (case.boxes.centre[:2], case.points[:2]), sparse)

    def bound(box: Interval) -> Interval:
        rows = box.map(lambda end: end.repeat_interleave(len(case.points), 0))
        inputs = (perturbed(rows), case.points.repeat(len(box), 1))
        bounds = Interval(*module.compute_bounds(x=inputs, method=method))
        return bounds.map(lambda end: end.view(len(box), -1))

    return module, bound


def trunk_as_c(case: Case, sparse: bool) -> tuple[nn.Module, Bounder]:
    module = traced(case.net.branch, case.boxes.centre[:2], sparse)

    def bound(box: Interval) -> Interval:
        c = case.net.trunk(case.points).expand(len(box), -1, -1)
        return Interval(*module.compute_bounds(x=(perturbed(box),), C=c, method="CROWN"))

    return module, bound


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
    build_rival: Callable[[bool], tuple[nn.Module, Bounder]]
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
            their_module, their_bound = self.build_rival(sparse)
            for box in (self.case.boxes[:n] for n in self.their_batches):
                if agree(bound, their_bound, box):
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


def contests(poisson: Case, darcy: Case, trained: Case) -> Iterator[Contest]:
    rows, as_c = "one row per function and point", "branch only with the trunk as C"
    for case in (poisson, trained):
        rival = partial(row_per_point, case, "CROWN")
        yield Contest(case, "CROWN inference", CROWN(), (64, 256), rows, rival, (1, 2, 4), 150)
        step = "CROWN training step"
        yield Contest(case, step, CROWN(), (32, 64, 128), rows, rival, (1, 2), 150, True)
    batches: tuple[int, ...]
    for case, batches in ((poisson, (4, 16, 64, 256)), (darcy, (1, 2, 4, 16))):
        rival = partial(row_per_point, case, "IBP")
        yield Contest(
            case, "IBP inference", IBP(fold=False), (64, 256, 1024), rows, rival, batches, 50
        )
    many = (16, 32, 64, 128, 256)
    for case, batches, target in (poisson, many, 5), (trained, many, 5), (darcy, (2, 4, 8, 16), 10):
        rival, work = partial(trunk_as_c, case), "CROWN through Model.propagate"
        yield Contest(case, work, CROWN(), (256, 900), as_c, rival, batches, target, as_called=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time our IBP and CROWN beside auto_LiRPA's.")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--best", action="store_true", help="only against auto_LiRPA at its best")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine, at one thread")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "speed_engines.csv")
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads or torch.get_num_threads())
    warnings.simplefilter("ignore")
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    results = []
    for contest in contests(*seeded_cases(), trained_case()):
        if contest.as_called or not arguments.best:
            results.append(contest.run(clock))
            print(results[-1], flush=True)
    write_csv(arguments.output, results)


if __name__ == "__main__":
    main()
