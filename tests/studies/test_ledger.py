"""No run is lost, repeated, or mixed with those of another solver."""

import _thread
import shutil
import signal
import threading

import psutil
import pytest
from support import python, wait_for

from intervalprop import BoundsWarning, InputError
from intervalprop.studies.running.ledger import Ledger

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")
HELD = "while number in (2, 3) and not (home / 'go').exists(): time.sleep(0.02)"


def held_study(solver):
    """A study in a process of its own, once two of its runs are waiting for the file `go`."""
    call = (
        "import intervalprop; intervalprop.study(None, dict(a=(0, 1), b=(0, 1)), ['y'], "
        f"command={solver.command!r}, folder='out', root=None, workers=2)"
    )
    process = python("-c", call, cwd=solver.folder)
    wait_for(lambda: len(solver.logged("started")) == 3, process)
    return process


def test_runs_outlive_a_killed_study_or_are_ended_and_made_again(study, script):
    solver = script(HELD)
    process = held_study(solver)
    with pytest.raises(InputError, match="Another study is running"):
        study(command=solver.command)
    process.kill()
    process.communicate()
    pids = {number: pid for pid, number in solver.logged("started")}
    psutil.Process(pids[3]).parent().kill()
    psutil.Process(pids[3]).suspend()
    (solver.folder / "go").touch()

    out = study(command=solver.command, budget=5)
    finished = solver.logged("finished")
    assert (
        sorted(finished)
        == sorted(set(finished))
        == sorted(zip(out.runs.a, out.runs.b, strict=True))
    )
    assert list(out.runs["run"]) == [1, 2, 4, 5, 6]
    assert not solver.survivors()


def test_ctrl_c_ends_the_solvers(study, script, request):
    # A shell starts a background job with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    solver = script(HELD)

    def press():
        wait_for(lambda: len(solver.logged("started")) == 3)
        _thread.interrupt_main()

    threading.Thread(target=press, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        study(command=solver.command, workers=2)
    assert not solver.survivors()


def test_an_interrupted_function_loses_only_the_call_under_way(study, tmp_path):
    calls = []

    def function(a, b):
        calls.append((a, b))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return a + b

    with pytest.raises(KeyboardInterrupt):
        study(function)
    shutil.rmtree(tmp_path / "out/runs/0001")
    out = study(function, budget=4)
    assert calls[2] == calls[3]
    assert list(out.runs["y"]) == [a + b for a, b in calls[:2] + calls[3:]]


def test_changes_are_noticed(study, script, tmp_path):
    solver, deck = script(), tmp_path / "deck.inp"
    deck.write_text("{{ a }} {{ b }}")
    settings = {"command": solver.command, "templates": [deck], "budget": 3}
    study(**settings)
    with pytest.raises(InputError, match="the input b"):
        study(inputs={"a": (0, 1), "b": range(3)}, **settings)
    deck.write_text("{{ a }}, {{ b }}")
    script("a = -a")
    with pytest.raises(InputError, match=r"the file .*solve.py, the template deck.inp"):
        study(**settings)
    assert len(solver.logged("started")) == 3


def test_a_function_changes_with_its_code_and_its_constants(study):
    def scaled(factor):
        given = {"factors": [factor]}
        return lambda a, b: given["factors"][0] * a + b

    study(scaled(1), budget=3)
    study(scaled(1), budget=3)
    for other in (scaled(2), lambda a, b: a - b):
        with pytest.raises(InputError, match="the function"):
            study(other, budget=3)


def test_first_failures_stop_the_study_and_the_mended_solver_goes_on(study, script):
    solver = script("sys.exit('no licence for ACME')")
    with pytest.raises(InputError, match=r"(?s)first 4 runs all failed.*no licence for ACME"):
        study(command=solver.command)
    assert len(solver.logged("started")) == 4
    assert not study(command=script().command, budget=3).failures


def test_a_misspelt_output_costs_no_run(study, script):
    solver = script()
    with pytest.raises(InputError, match="it gave y, but `outputs` names why"):
        study(command=solver.command, outputs=["why"])
    assert len(study(command=solver.command, budget=3).runs) == len(solver.logged("started")) == 3


def test_failed_runs_are_made_again_only_on_request(study):
    calls = []

    def function(a, b):
        calls.append((a, b))
        return 1 / (len(calls) - 2)

    for _ in range(2):
        with pytest.warns(BoundsWarning, match="ZeroDivisionError"):
            study(function, budget=4)
    assert not study(function, budget=4, retry=True).failures
    assert calls[4:] == [calls[1]]


def test_a_folder_of_other_results_is_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("precious")
    with pytest.raises(InputError, match="would be overwritten"), Ledger.open(tmp_path):
        pass
