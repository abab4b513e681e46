"""Programs, their decks, and where they run."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from support import PROJECT

from intervalprop import BoundsWarning, InputError
from intervalprop.files.results import read_results
from intervalprop.studies.loop import conduct
from intervalprop.studies.settings import Settings
from intervalprop.studies.solvers.program import Program

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")


def test_a_deck_keeps_every_byte_but_its_inputs(tmp_path):
    deck = b"** 20 \xb0C {#1} ${x}\r\n{{ a }},{{ '%6.2f' % (2 * a) }},{{ n }},{{ -a / 3e20 }}\r\n"
    (tmp_path / "case").mkdir()
    (tmp_path / "case/deck.inp").write_bytes(deck)
    (tmp_path / "case/mesh.bin").write_bytes(b"\0{{ a }}")
    (tmp_path / "case/old.frd").touch()
    program = Program(["python", "-c", "{{ n }}; $HOME"], ["case"], tmp_path, ["case/old.frd"])
    (command,) = program.prepare(tmp_path / "run", {"a": 0.1, "n": 3})
    assert command[1:] == ["-c", "3; $HOME"]
    filled = b"** 20 \xb0C {#1} ${x}\r\n0.1,  0.20,3,-3.3333333333333e-22\r\n"
    assert (tmp_path / "run/case/deck.inp").read_bytes() == filled
    assert (tmp_path / "run/case/mesh.bin").read_bytes() == b"\0{{ a }}"
    assert not (tmp_path / "run/case/old.frd").exists()


@pytest.mark.parametrize(
    ("command", "deck", "message"),
    [
        ("python solve.py", "", r"Write \[python, solve.py\]"),
        (["python", ">", "log"], "", "without a shell"),
        (["no-such-solver"], "", "neither on the PATH"),
        (["python"], "{{ lod }}", "'lod' is undefined. The inputs are load"),
        (["python"], "\n{{ load }", "line 2"),
    ],
)
def test_a_program_that_could_never_run_is_refused(tmp_path, command, deck, message):
    (tmp_path / "deck").write_text(deck)
    with pytest.raises(InputError, match=message):
        Program(command, ["deck"], tmp_path).check({"load": 1.0})


def test_a_hanging_run_is_ended_with_all_it_started_and_holds_up_no_other(study, script):
    solver = script(
        "if number == 2:\n"
        "    sleep = [sys.executable, '-S', '-c', 'import time; time.sleep(99)']\n"
        "    log('started.log', subprocess.Popen(sleep, start_new_session=True).pid, 0)\n"
        "    while len(open(home / 'started.log').readlines()) < 6: time.sleep(0.02)\n"
        "    print('others went on', flush=True)\n"
        "    time.sleep(99)\n"
        "if number == 3: sys.exit(7)"
    )
    with pytest.warns(BoundsWarning, match="2 runs failed"):
        out = study(command=solver.command, workers=2, timeout=4, budget=5)
    assert out.failures == [
        "runs/0002: it passed the timeout of 4 s",
        "runs/0003: it exited with status 7",
    ]
    assert (out.folder / "runs/0002/stdout.txt").read_text() == "others went on\n"
    assert json.loads((out.folder / "ledger/0003/ended.json").read_text())["status"] == 7
    assert not solver.survivors()


def test_a_function_runs_on_a_dask_cluster(study):
    from distributed import LocalCluster

    scale = 2.0
    settings = {"processes": False, "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", **settings) as cluster:
        out = study(lambda a, b: a + scale * b, dask=cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count == len(out.runs)
    assert (out.converged, *out.attained_lower, *out.attained_upper) == (True, 0, 3)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX: apt install calculix-ccx")
def test_the_calculix_example_agrees_with_runs_at_every_corner(tmp_path):
    settings = Settings.of(PROJECT / "examples/calculix/study.yaml")
    out = conduct(settings, tmp_path / "out", None, progress=False)
    corners = np.stack(np.meshgrid([250, 350], [195e3, 215e3], [4.7, 5.3]), -1).reshape(-1, 3)
    folders = [tmp_path / str(index) for index in range(len(corners))]
    for folder, corner in zip(folders, corners.tolist(), strict=True):
        inputs = dict(zip(settings.space.inputs, corner, strict=True))
        (command,) = settings.solver(True).prepare(folder, inputs)
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    paths, mesh = [folder / "plate.frd" for folder in folders], out.model.surrogate.schema.mesh
    values = read_results(paths, settings.outputs, onto=mesh).values
    widest = np.ptp(values, axis=0).max(0)
    assert out.converged
    assert (abs(out.lower - values.min(0)) < 0.01 * widest).all()
    assert (abs(out.upper - values.max(0)) < 0.01 * widest).all()
    # Beam theory, to which twisting adds a little.
    sag = 4 * 350 * 200**3 / (195e3 * 100 * 4.7**3)
    assert out.lower[:, 0].min() == pytest.approx(-sag, rel=0.1)
    assert (out.folder / "bounds.vtu").exists()
    assert out.model.notes == []
