"""A study at work: with CalculiX, killed at random, with several workers, and on Dask.

python benchmarks/study_running.py [calculix] [stepped] [kills] [choosing] [workers]
"""

import functools
import itertools
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import torch
import yaml
from runs import COMMAND, HERE, scratch, write_checks
from scipy import optimize
from study_cases import published
from timing import product_seconds

from intervalprop.files.results import read_results
from intervalprop.questions.question import Question
from intervalprop.studies.advisor import Advisor, design
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.loop import conduct
from intervalprop.studies.settings import Settings
from intervalprop.studies.space import InputSpace

Checks = list[tuple[str, float, float]]
KILLS, SEEDS = 20, range(3)
SOLVER = """
import json, math, os, sys, time
a, b, c = json.load(open("inputs.json")).values()
open("../../../started.log", "a").write(f"{os.getpid()}\\n")
time.sleep(float(sys.argv[1]))
y = eval(sys.argv[2])
with open("outputs.json", "w") as file:
    json.dump({"y": y}, file)
open("../../../finished.log", "a").write(f"{a!r},{b!r},{c!r}\\n")
"""


def calculix() -> Checks:
    """Against a grid of 5 x 5 x 5 runs, at every node.

    The error is over the node's own width, or over a share of the widest if that is more: the
    tenth that the tolerance refers to, and a thousandth to show the nodes that hardly vary.
    """
    path = HERE.parent / "examples/calculix/study.yaml"
    outs = [
        conduct(Settings.of(path, seed=s), Path(f"out{s}"), None, progress=False) for s in SEEDS
    ]
    settings, files = Settings.of(path), []
    grid = torch.tensor(list(itertools.product(np.linspace(0, 1, 5), repeat=3)))
    for index, row in enumerate(settings.space.at(grid)):
        folder = Path(f"grid/{index}")
        (command,) = settings.solver(True).prepare(folder, settings.space.named(row))
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        files.append(folder / "plate.frd")
    errors = []
    for out in outs:
        values = read_results(files, settings.outputs, onto=out.model.surrogate.schema.mesh).values
        true, width = np.array([values.min(0), values.max(0)]), np.ptp(values, axis=0)
        found = np.array([[out.lower, out.upper], [out.attained_lower, out.attained_upper]])
        floors = [share * width.max(0) for share in (0.1, 0.001)]
        errors.append([(abs(found - true) / np.maximum(width, it)).max() for it in floors])
    error, strict = np.median(errors, axis=0)
    print(f"runs: {[len(out.runs) for out in outs]}; error down to a thousandth: {strict:.2g}")
    return [("CalculiX: worst error of an end over its width", error, 0.01)]


def stepped() -> Checks:
    """The lightest plate of three thicknesses, against SLSQP on the solver from a grid's best."""
    sizes = ["root", "middle", "tip"]
    inputs = {"load": [250, 350], **{it: {"choose": [2, 9], "tolerance": 0.1} for it in sizes}}
    settings = Settings.of(
        inputs,
        outputs=["min(U_z)", "max(S_mises)"],
        command=["ccx", "stepped"],
        templates=[HERE / "stepped.inp"],
        results="stepped.frd",
        require=["min(U_z) >= -4", "max(S_mises) <= 180"],
        minimise=" + ".join(sizes),
    )
    count = itertools.count()

    @functools.cache
    def room(*thickness: float) -> np.ndarray:
        folder, given = Path(f"grid/{next(count)}"), dict(zip(sizes, thickness, strict=True))
        (command,) = settings.solver(True).prepare(folder, {"load": 350.0, **given})
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        sag, stress = read_results([folder / "stepped.frd"], settings.outputs).values.flatten()
        return np.array([1 + sag / 4, 1 - stress / 180])

    grid = itertools.product(np.linspace(3, 8, 4).tolist(), repeat=3)
    best = optimize.minimize(
        np.sum,
        min((it for it in grid if room(*it).min() >= 0), key=sum),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda it: room(*it.round(6).tolist())},
        options={"eps": 0.01, "ftol": 1e-4, "maxiter": 15},
    )
    found = []
    for seed in SEEDS:
        out = conduct(replace(settings, seed=seed), Path(f"out{seed}"), None, progress=False)
        assert out.design
        corners = itertools.product(
            *np.array([out.design.lower[0, 1:], out.design.upper[0, 1:]]).T.tolist()
        )
        is_safe = out.design.passes and all(room(*it).min() >= 0 for it in corners)
        found.append((out.design.objective / (best.fun + 0.6) - 1, len(out.runs), not is_safe))
    print("excess, runs, unsafe:", found)
    excess, runs, unsafe = np.transpose(found)
    return [
        ("CalculiX design: weight above the best", np.median(excess), 0.02),
        ("CalculiX design: runs", np.median(runs), 48),
        ("CalculiX design: not passed, or truly failing", unsafe.sum(), 0),
    ]


def sleeper(seconds: float, formula: str, **settings: object) -> list[str]:
    """The command of a study whose solver sleeps, less the name of its folder."""
    Path("solve.py").write_text(SOLVER, encoding="utf-8")
    settings = {"inputs": {name: [0, 1] for name in "abc"}, "outputs": ["y"]} | settings
    settings |= {"command": ["python", "solve.py", str(seconds), formula]}
    Path("study.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    return [*COMMAND, "study", "study.yaml", "-o"]


def logged(name: str) -> list[str]:
    return Path(name).read_text(encoding="utf-8").split() if Path(name).exists() else []


def kill(process: subprocess.Popen[bytes], rng: random.Random) -> None:
    """Ask it to stop; or kill it, alone or with all that it started."""
    how = rng.choice(["interrupt", "terminate", "kill", "kill all"])
    others = psutil.Process(process.pid).children(recursive=True) if how == "kill all" else []
    numbers = {"interrupt": signal.SIGINT, "terminate": signal.SIGTERM}
    process.send_signal(numbers.get(how, signal.SIGKILL))
    for other in others:
        with suppress(psutil.Error):
            other.kill()
    print(f"{how}: status {process.wait()}, {len(logged('finished.log'))} finished", flush=True)


def kills() -> Checks:
    chosen = {"a": {"choose": [0.1, 0.9], "tolerance": 0.1}, "b": [0, 1], "c": [0, 1]}
    kinds: dict[str, dict[str, object]] = {
        "ranges": {},
        "a verdict": {"require": "y <= 1.001"},
        "a design": {"inputs": chosen, "minimise": "y", "tolerance": 1e-4},
        "a probability": {"inputs": dict.fromkeys("abc", "N(0.5, 0.15)"), "require": "y <= 0.9"},
    }
    checks: Checks = []
    for kind, question in kinds.items():
        with scratch():
            checks += [(f"{text}, of {kind}", *rest) for text, *rest in killed(question)]
    return checks


def killed(question: dict[str, object]) -> Checks:
    rng, formula = random.Random(0), "math.sin(19 * a * b) * math.cos(23 * c + 9 * a)"
    command = [*sleeper(0.7, formula, workers=2, **question), "out"]
    for _ in range(KILLS):
        before = len(logged("started.log"))
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            # Mostly once it is at work, and otherwise as it starts up.
            if rng.random() < 0.8:
                while len(logged("started.log")) == before and process.poll() is None:
                    time.sleep(0.02)
            time.sleep(rng.uniform(0, 3))
            assert process.poll() is None, "the study ended before it was killed"
            kill(process, rng)
    budget = str(len(logged("finished.log")) + 6)
    subprocess.run([*command, "--budget", budget], check=True, capture_output=True)
    runs = pd.read_csv("out/runs.csv", float_precision="round_trip").dropna(subset="y")
    kept = {",".join(map(repr, row)) for row in runs[["a", "b", "c"]].to_numpy().tolist()}
    finished, pids = logged("finished.log"), map(int, logged("started.log"))
    alive = [pid for pid in pids if psutil.pid_exists(pid)]
    return [
        ("kills: finished runs lost", len(set(finished) - kept), 0),
        ("kills: finished runs repeated", len(finished) - len(set(finished)), 0),
        ("kills: solvers left", sum(psutil.Process(p).status() != "zombie" for p in alive), 0),
    ]


def choosing() -> Checks:
    """The fit and the choice, as runs 96 to 105 come in."""
    case = published("Friedman10D")
    space = InputSpace(Question(case.inputs))
    schema = space.schema(["y"])
    advisor, x, seconds = Advisor(space, 0.01, 0), design(space, 95, 0), []
    for _ in range(11):
        y = torch.from_numpy(case.function(*x.T.numpy()))[:, None]
        began = time.perf_counter()
        advice = advisor.advise(Evidence(schema, x, y, [""] * len(x), x[:0]), x[:0])
        seconds.append(time.perf_counter() - began)
        x = torch.cat([x, advice.x])
    products = np.divide(seconds[1:], product_seconds())
    print("seconds:", np.round(seconds, 2), f"mean: {products.mean():.2f} products")
    return [("products to choose a run, at 100 runs and 10 inputs", np.median(products), 3)]


def workers() -> Checks:
    """The whole command, with its start-up, until it has converged."""
    from distributed import LocalCluster

    command = sleeper(5, "math.sin(4 * a) * (1 + b) + (c - 0.4) ** 2")

    def timed(folder: str, *options: str) -> float:
        began = time.perf_counter()
        done = subprocess.run([*command, folder, *options], check=True, capture_output=True)
        seconds = time.perf_counter() - began
        print(f"{folder}: {seconds:.0f} s. {done.stdout.decode().splitlines()[0]}", flush=True)
        assert done.stdout.startswith(b"Converged")
        return seconds

    ones = [timed(f"one{s}", f"--seed={s}") for s in SEEDS]
    fours = [timed(f"four{s}", f"--seed={s}", "--workers=4") for s in SEEDS]
    with LocalCluster(
        n_workers=4, threads_per_worker=1, dashboard_address="127.0.0.1:0"
    ) as cluster:
        on_dask = timed("dask", "--dask", cluster.scheduler_address)
    return [
        ("time with 4 workers over that with one", np.median(np.divide(fours, ones)), 0.4),
        ("time on 4 Dask workers over that with one", on_dask / ones[0], 1),
    ]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (calculix, stepped, kills, choosing, workers)}
    checks: Checks = []
    for name in sys.argv[1:] or parts:
        with scratch():
            checks += parts[name]()
    write_checks("study_running.csv", checks, keep=True)
