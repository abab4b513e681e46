"""A cut file, a full disk, a folder that is moved or copied. `y` ranges from 25 to 133.33."""

import errno
import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import cli, wait_for

import intervalprop
from intervalprop import InputError
from intervalprop.studies.running import keeper, records
from intervalprop.studies.running.keeper import Ending

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
SOLVER = """
echo $1 >> "$LOG"
while [ -e hold ]; do sleep 0.02; done
awk -v a=$1 'BEGIN { printf "a,y\\n%s,%.6e\\n", a, 100 * a * a / (5 - a) }' > res.csv
"""
RIGHT = [25, 400 / 3]


def run(folder, home):
    return intervalprop.study(
        inputs={"a": {"values": [1, 1.5, 2]}},
        outputs=["y"],
        command=["sh", "-c", SOLVER, "solver", "{{ a }}"],
        results="res.csv",
        environment={"LOG": home / "log"},
        folder=folder,
        root=None,
        progress=False,
    )


def calls(home):
    return len((home / "log").read_text().split())


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """With a finished study, whose last run has ended but was not collected."""
    home = tmp_path_factory.mktemp("accidents")
    run(home / "s", home)
    entry = home / "s/ledger/0003"
    records.write(entry / "run.json", records.read(entry / "run.json") | {"status": "pending"})
    (entry / "y.npy").unlink()
    return home


def damage(path, how, random):
    content = path.read_bytes()
    path.unlink()
    if how != "deleted":
        kept = content[: 0 if how == "empty" else max(0, len(content) - random.integers(2, 9))]
        path.write_bytes(kept.ljust(len(content) * (how == "zeroed"), b"\0"))


def test_damage_to_any_file_gives_the_right_bounds_or_names_it(home, tmp_path):
    """The first run's files are like the second's. A keeper's lock and log hold nothing."""
    files = [
        it for it in sorted((home / "s").rglob("*")) if it.is_file() and "0001" not in it.parts
    ]
    random, refused, again = np.random.default_rng(0), set(), set()
    for file in (it.relative_to(home / "s") for it in files):
        ways = ["empty", "cut", *["zeroed"] * (len(file.parts) > 1)]
        ways *= bool((home / "s" / file).stat().st_size)
        for how in ["deleted", *ways]:
            shutil.copytree(home / "s", folder := tmp_path / "s")
            damage(folder / file, how, random)
            before = calls(home)
            try:
                out = run(folder, home)
                assert [*out.lower, *out.upper] == pytest.approx(RIGHT, rel=1e-6), (file, how)
            except InputError as error:
                refused.add(file.as_posix() if str(folder / file) in str(error) else str(error))
            again |= {file.as_posix()} if calls(home) > before else set()
            shutil.rmtree(folder)
    assert refused == {"ledger/study.json"}
    assert again == {"runs/0003/res.csv", "ledger/0003/ended.json"}


def held(home, tmp_path):
    """A copy of the study whose last run is under way, until the file `hold` goes; its keeper."""
    shutil.copytree(home / "s", folder := tmp_path / "s")
    for name in ("ledger/0003/started.json", "ledger/0003/ended.json", "runs/0003/res.csv"):
        (folder / name).unlink()
    (folder / "runs/0003/hold").touch()
    process = subprocess.Popen([sys.executable, "-m", keeper.__name__], stdin=subprocess.PIPE)
    with process.stdin as entries:
        entries.write(json.dumps(str(folder / "ledger/0003")).encode())
    wait_for(lambda: (records.read(folder / "ledger/0003/started.json") or {}).get("processes"))
    return folder, process


def test_a_copy_leaves_the_solver_of_the_original_alone(home, tmp_path):
    folder, process = held(home, tmp_path)
    shutil.copytree(folder, tmp_path / "copy")
    assert run(tmp_path / "copy", home).upper == pytest.approx(RIGHT[1])
    (folder / "runs/0003/hold").unlink()
    process.wait(60)
    assert Ending.of(folder / "ledger/0003").is_good


def test_a_run_that_ends_after_its_folder_has_moved_is_kept(home, tmp_path):
    folder, process = held(home, tmp_path)
    moved = folder.rename(tmp_path / "moved")
    (moved / "runs/0003/hold").unlink()
    process.wait(60)
    before = calls(home)
    assert run(moved, home).upper == pytest.approx(RIGHT[1])
    assert (calls(home), folder.exists()) == (before, False)


def test_a_full_disk_is_named_and_costs_no_run(tmp_path, monkeypatch):
    def filling(path, *args, **kwargs):
        """The disk fills up just after the second run has written its outputs."""
        if len(made) == 2 and (tmp_path / "s/runs/0002/outputs.json").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_text(path, *args, **kwargs)

    made, write_text = [], Path.write_text
    settings = {"folder": tmp_path / "s", "root": None, "progress": False, "budget": 3}
    study = partial(intervalprop.study, lambda a: made.append(a) or a, {"a": (1, 2)}, ["y"])
    with monkeypatch.context() as disk:
        disk.setattr(Path, "write_text", filling)
        with pytest.raises(InputError, match=r"The disk that holds .* is full"):
            study(**settings)
    assert len(study(**settings).runs) == len(made) == 3


def test_a_model_is_written_though_the_database_is_cut_short(work, capsys):
    os.truncate("mlruns/mlflow.db", 5000)
    Path("runs.csv").write_text("a,y\n" + "".join(f"{it},{2 * it}\n" for it in range(6)))
    cli("fit runs.csv --outputs y -o m.ckpt")
    assert "mlflow.db is damaged" in capsys.readouterr().err
    assert intervalprop.load("m.ckpt").predict({"a": 2.5}) == pytest.approx(5)
