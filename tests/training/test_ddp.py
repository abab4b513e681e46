import json
import os

import pytest
import torch
from support import TINY, cli, finish, free_port, mlflow_runs, newest_run, python, start

from intervalprop.model import checkpoint as checkpoints

TWO = "--trainer.accelerator cpu --trainer.devices 2"
# Plain SGD, since an adaptive optimiser magnifies the rounding of the gradients' sum.
SGD = "--model.optimizer torch.optim.SGD --model.optimizer.lr 0.001"
# Ranks that are launched from outside, as on a cluster, can share their imports between fits.
EACH = """
import json, os, sys
from intervalprop.cli import main
from intervalprop.terminal import exit_quickly
exit_quickly()
for port, command in json.loads(sys.argv[1]):
    os.environ["MASTER_PORT"] = port
    main(command.split())
"""


def test_two_processes_make_one_run_with_the_scores_of_one_process(work):
    methods = ["naive", "mid_ibp", "crown", "inn", "search"]
    commands = [f"fit --config poisson/{method} {TINY} {SGD}" for method in methods]
    jobs = json.dumps([(str(free_port()), f"{command} {TWO}") for command in commands])
    ranks = [
        python("-c", EACH, jobs, env=os.environ | {"LOCAL_RANK": rank, "MASTER_ADDR": "127.0.0.1"})
        for rank in "01"
    ]
    try:
        assert [finish(rank).count("Run folder") for rank in ranks] == [len(methods), 0]
    finally:
        ranks[1].kill()
    assert [run.info.status for run in mlflow_runs()[1]] == ["FINISHED"] * len(methods)
    for method, command in zip(methods, commands, strict=True):
        (parallel,) = work.glob(f"mlruns/runs/poisson-{method}-*")
        cli(command)
        both = parallel, newest_run()
        two, one = (json.loads((run / "metrics.json").read_text()) for run in both)
        assert two == pytest.approx(one, rel=1e-3), method
        weights = (checkpoints.read(run / "last.ckpt")["state_dict"] for run in both)
        torch.testing.assert_close(*weights)


def test_launched_processes_simulate_each_run_once_and_spawned_ones_resume(work):
    (work / "counted.py").write_text("def f(a):\n    open('calls', 'a').write('.')\n    return a\n")
    problem = {
        "function": "counted.f",
        "ranges": {"a": [0, 1]},
        "outputs": ["y"],
        "splits": [9, 3, 5],
    }
    data = {"problem": {"class_path": "Simulator", "init_args": problem}}
    model = {"class_path": "Search", "init_args": {"backbone": "MLP"}}
    config = {"data": {"class_path": "Generated", "init_args": data}, "model": model}
    (work / "own.yaml").write_text(json.dumps(config))
    finish(start(f"fit --config own.yaml --trainer.max_epochs 1 {TWO}"))
    longer = "--trust --trainer.max_epochs 2 --trainer.strategy ddp_spawn"
    cli(f"fit --ckpt_path {newest_run()}/last.ckpt {longer}")
    assert (work / "calls").read_text() == "." * 17
    assert checkpoints.read(newest_run() / "last.ckpt")["global_step"] == 100
    client, (run,) = mlflow_runs()
    assert (run.info.status, "test/rmse/y" in run.data.metrics) == ("FINISHED", True)
    assert len(client.get_metric_history(run.info.run_id, "train/loss")) == 2
