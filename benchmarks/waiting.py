"""How long the README's commands keep a user waiting, in units of `python -c "import torch"`.

python benchmarks/waiting.py [--rounds 5]
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from runs import COMMAND, HERE, write_checks

import intervalprop

FIT = [*COMMAND, "fit", "examples/runs.csv", "--outputs", "deflection,stress", "-o", "model.ckpt"]
STUDY = [*COMMAND, "study", "examples/study.yaml", "-o", "study"]
MISSING = [word.replace("runs.csv", "rusn.csv") for word in FIT]
TARGETS = {
    "`fit` has written its model": 2,
    "`fit` has ended": 4,
    "`study` has its bounds": 3.5,
    "a missing file is refused": 0.5,
}


def seconds(command: list[str], answer: str = "", status: int = 0) -> tuple[float, float]:
    """Until the file `answer` exists, and until the command has ended, in a fresh folder."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        shutil.copytree(HERE.parent / "examples", Path(folder, "examples"))
        began = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process:
            while not Path(folder, answer).exists() and process.poll() is None:
                time.sleep(0.01)
            answered = time.perf_counter()
        ended = time.perf_counter()
        output.seek(0)
        assert process.returncode == status, output.read()
        assert Path(folder, answer).exists()
    return answered - began, ended - began


def one_round() -> list[float]:
    """The unit, and then the seconds for each of the `TARGETS`."""
    return [
        seconds([sys.executable, "-c", "import torch"])[1],
        *seconds(FIT, "model.ckpt"),
        seconds(STUDY, "study/bounds.csv")[0],
        seconds(MISSING, status=1)[1],
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    os.environ["OMP_NUM_THREADS"] = "1"
    # As pip leaves it. A first round then fills the caches of the disk, the fonts and the store.
    compileall.compile_dir(Path(intervalprop.__file__).parent, quiet=1)
    one_round()
    unit, *medians = np.median([one_round() for _ in range(rounds)], axis=0)
    print(f"`import torch`: {unit:.2f} s")
    rows = zip(TARGETS, np.divide(medians, unit), TARGETS.values(), strict=True)
    write_checks("waiting.csv", list(rows))
