"""Time trained models beside COBYLA, and a whole `fit` beside a bare torch loop.

python benchmarks/methods.py
"""

from functools import partial

import torch
from runs import HERE, fit, scratch
from timing import Comparison, Job, median_seconds, peak_mb, write_csv

import intervalprop
from intervalprop.data import Generated
from intervalprop.interval import Interval
from intervalprop.model.model import Model
from intervalprop.optim import schedule
from intervalprop.problems import Oscillator, Regression
from intervalprop.propagation import COBYLA
from intervalprop.tracking.config import parse


def propagation(model: Model, box: Interval) -> Job:
    return Job(partial(model.propagate, box.lower, box.upper), len(box))


def against_cobyla(work: str, ours: Job, cobyla: Job, target: float) -> Comparison:
    # Tracing the memory of every evaluation would take minutes, and COBYLA's lies outside torch.
    seconds = median_seconds([ours, cobyla], rounds=5)
    return Comparison(work, "COBYLA Opt-Prop", *seconds, target, peak_mb(ours), float("nan"))


def one_pass() -> list[Comparison]:
    boxes = Generated(Regression(splits=(1, 1, 50_000))).splits.test.x
    baseline = intervalprop.load(fit("regression/opt_prop --model.boxes 1"))
    rows = []
    for method in ("naive", "ibp", "mid_ibp", "crown", "mid_crown", "inn"):
        ours = propagation(intervalprop.load(fit(f"regression/{method}")), boxes)
        cobyla = propagation(baseline, boxes[:30])
        rows.append(against_cobyla(f"regression {method}", ours, cobyla, 10_000))
    return rows


def search() -> Comparison:
    checkpoint, boxes = fit("oscillator/search"), Generated(Oscillator()).splits.test.x
    ours, cobyla = intervalprop.load(checkpoint), intervalprop.load(checkpoint, engine=COBYLA())
    found, rival = (model.propagate(boxes.lower[:1], boxes.upper[:1]) for model in (ours, cobyla))
    slack = 1e-3 * (found.upper - found.lower)
    assert (
        Interval(found.lower, found.upper).contains(Interval(rival.lower, rival.upper), slack).all()
    )
    jobs = propagation(ours, boxes), propagation(cobyla, boxes[:1])
    seconds = median_seconds(jobs, rounds=3)
    work, against = "oscillator search", "COBYLA on the same surrogate"
    return Comparison(work, against, *seconds, 300, peak_mb(jobs[0]), float("nan"))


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


def whole_fit() -> Comparison:
    seconds = median_seconds([Job(partial(fit, "poisson/naive")), bare_loop()], rounds=3)
    work, nan = "poisson Naive fit, less start-up", float("nan")
    return Comparison(work, "a bare torch loop", *seconds, 0.5, nan, nan)


if __name__ == "__main__":
    torch.set_num_threads(1)
    with scratch():
        results = [*one_pass(), search(), whole_fit()]
    print(*results, sep="\n")
    write_csv(HERE / "speed_methods.csv", results)
