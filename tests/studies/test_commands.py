"""`study` and `suggest`, as typed."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.spatial.distance import pdist
from support import cli, mlflow_runs, refusal

BOX = "inputs: {a: [0, 1], b: [1e3, 2e3], grade: [no, fine], g: 9.81}\noutputs: [y]\n"


def fill(name):
    runs = pd.read_csv(name)
    runs["y"] = np.sin(3 * runs["a"]) + runs["b"] / 1e3 + (runs["grade"] == "fine")
    runs.to_csv(name, index=False)
    return runs


@pytest.mark.filterwarnings("ignore:Not converged")
@pytest.mark.draws
def test_a_resumed_study_is_one_mlflow_run(work, script, capsys):
    script()
    cli("study study.yaml -o out --budget 5")
    cli("study study.yaml -o out --workers 2")
    assert "attained 0 to 3\n  least at a=0, b=0 (runs/" in capsys.readouterr().out
    client, (run,) = mlflow_runs()
    assert run.info.status == "FINISHED"
    assert (run.data.metrics["y/attained_upper"], run.data.metrics["converged"]) == (3, 1)
    assert "progress.png" in [it.path for it in client.list_artifacts(run.info.run_id)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_study_that_is_stopped_at_once_is_a_killed_mlflow_run(work, script, number):
    solver = script(f"os.kill({os.getpid()}, {int(number)}); time.sleep(60)")
    with pytest.raises(SystemExit) as stopped:
        cli("study study.yaml -o out")
    assert stopped.value.code == 128 + number
    assert [run.info.status for run in mlflow_runs()[1]] == ["KILLED"]
    assert not solver.survivors()


@pytest.mark.filterwarnings("ignore:Not converged")
def test_one_keeper_serves_run_after_run_and_ends_with_the_study(study, script):
    """The second run kills it, and is made again by another."""
    body = 'log("keepers.log", os.getppid())\n'
    solver = script(body + "if number == 2: os.kill(os.getppid(), 9); time.sleep(60)")
    out = study(command=solver.command, budget=4)
    assert list(out.runs.y) == list(out.runs.a + 2 * out.runs.b)
    first, second, *rest = (pid for (pid,) in solver.logged("keepers"))
    assert first == second != rest[0]
    assert rest == rest[:1] * 3
    assert not psutil.pid_exists(rest[0])
    assert not solver.survivors()


def test_suggestions_fill_the_box_and_then_close_in_on_the_extremes(work, capsys):
    Path("study.yaml").write_text(BOX)
    cli("suggest study.yaml -n 10 -o 0.csv")
    first = fill("0.csv")
    assert np.diff([0, *sorted(first["a"]), 1]).max() < 0.25
    assert set(first["grade"]) == {"no", "fine"}
    assert "would be lost" in refusal("suggest study.yaml --runs 0.csv -o 0.csv", capsys)
    cli("suggest study.yaml --runs 0.csv -n 4 -o 1.csv")
    second = fill("1.csv")
    shares = second[["a", "b"]].to_numpy() / [1, 1e3]
    assert pdist(np.column_stack([shares, second["grade"] == "no"])).min() > 0.1
    cli("suggest study.yaml --runs 0.csv 1.csv -n 3 -o 2.csv")
    found = pd.concat([second, fill("2.csv")])["y"]
    assert [found.min(), found.max()] == pytest.approx([1, 4], abs=0.03)


def test_a_batch_that_failed_whole_is_steered_away_from(work, capsys):
    Path("study.yaml").write_text(BOX)
    cli("suggest study.yaml -n 6 -o 0.csv")
    fill("0.csv")
    cli("suggest study.yaml --runs 0.csv -o 1.csv")
    cli("suggest study.yaml --runs 0.csv 1.csv -o 2.csv")
    assert "all are taken to have failed" in capsys.readouterr().out
    assert not pd.read_csv("1.csv").equals(pd.read_csv("2.csv"))


def test_a_file_that_may_hold_results_is_never_overwritten(work):
    Path("study.yaml").write_text(BOX)
    for _ in range(2):
        cli("suggest study.yaml -o next.csv")
    filled = fill("next.csv")
    cli("suggest study.yaml -o next.csv")
    (kept,) = Path().glob("next-*.csv")
    pd.testing.assert_frame_equal(pd.read_csv(kept), filled)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOX + "function: nowhere.solve", "Cannot import the function"),
        (BOX + "outputs: [z]", "given twice"),
        (BOX + "command: [python, {{ a }}]", "in quotes"),
        (BOX, "intervalprop suggest"),
        ("outputs: [y]", "lacks `inputs`"),
    ],
)
def test_a_faulty_file_is_refused(work, capsys, text, message):
    Path("study.yaml").write_text(text)
    assert message in refusal("study study.yaml -o out", capsys)
