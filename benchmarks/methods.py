"""Time trained models beside COBYLA, and a whole `fit` beside a bare torch loop.

python benchmarks/methods.py
"""

import time
from functools import partial

import torch
from runs import HERE, fit, scratch
from timing import Comparison, Job, median_seconds, peak_mb, write_csv

import intervalprop
from intervalprop.config.parsing import parse
from intervalprop.data import Generated
from intervalprop.interval import Interval
from intervalprop.model.inference import Model
from intervalprop.optim import schedule
from intervalprop.problems import Oscillator, Regression
from intervalprop.propagation import COBYLA


def propagation(model: Model, box: Interval) -> Job:
    return Job(partial(model.propagate, box.lower, box.upper), len(box))


def against_cobyla(work: str, ours: Job, cobyla: Job, target: float) -> Comparison:
    # Tracing the memory of every evaluation would take minutes, and COBYLA's lies outside torch.
    seconds = median_seconds([ours, cobyla], rounds=3)
    return Comparison(work, "COBYLA Opt-Prop", *seconds, target, peak_mb(ours), float("nan"))


def one_pass() -> list[Comparison]:
    boxes = Generated(Regression(splits=(1, 1, 50_000))).splits.test.x
    baseline = intervalprop.load(fit("regression/opt_prop --model.boxes 1"))
    rows = []
    for method in ("naive", "ibp", "mid_ibp", "crown", "mid_crown", "inn"):
        ours = propagation(
            intervalprop.load(fit(f"regression/{method} --trainer.max_epochs 3")), boxes
        )
        cobyla = propagation(baseline, boxes[:12])
        rows.append(against_cobyla(f"regression {method}", ours, cobyla, 10_000))
    return rows


def search() -> list[Comparison]:
    checkpoint, boxes = fit("oscillator/search"), Generated(Oscillator()).splits.test.x
    ours, cobyla = intervalprop.load(checkpoint), intervalprop.load(checkpoint, engine=COBYLA())
    found = ours.propagate(boxes.lower[:1], boxes.upper[:1])
    # One box is 128 optimisations, so a single timing of it is already an average.
    start = time.perf_counter()
    rival = cobyla.propagate(boxes.lower[:1], boxes.upper[:1])
    cobyla_seconds = time.perf_counter() - start
    slack = 1e-3 * (found.upper - found.lower)
    assert (
        Interval(found.lower, found.upper).contains(Interval(rival.lower, rival.upper), slack).all()
    )
    job = propagation(ours, boxes)
    seconds = [*median_seconds([job], rounds=3), cobyla_seconds]
    work, against = "oscillator search", "COBYLA on the same surrogate"
    return [Comparison(work, against, *seconds, 300, peak_mb(job), float("nan"))]


def bare_loop() -> Job:
    """The same network, loss, optimiser and steps, on tensors that are already scaled."""
    job = parse(["--config", "poisson/naive"])
    method, train = job.method, job.data.serve(pointwise=False).train
    method.adapt(job.data)
    surrogate, steps = method.surrogate, job.trainer["max_epochs"] * job.data.steps_per_epoch
    x, y = surrogate.scaled(train.x), surrogate.scaled_target(train.y)

    def run() -> None:
        optimizer = method.configure_optimizers()
        peak = optimizer.param_groups[0]["lr"]
        for step in range(steps):
            optimizer.param_groups[0]["lr"] = peak * schedule(step / steps)
            rows = torch.randint(len(x), (job.data.batch_size,))
            loss = method.loss(surrogate.engine(surrogate.network(), x[rows]), y[rows])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()

    return Job(run)


def whole_fit() -> list[Comparison]:
    seconds = median_seconds([Job(partial(fit, "poisson/naive")), bare_loop()], rounds=3)
    work, nan = "poisson Naive fit, less start-up", float("nan")
    return [Comparison(work, "a bare torch loop", *seconds, 0.5, nan, nan)]


if __name__ == "__main__":
    torch.set_num_threads(1)
    with scratch():
        results = []
        for measure in (one_pass, search, whole_fit):
            results += measure()
            write_csv(HERE / "speed_methods.csv", results)
    print(*results, sep="\n")
