"""The solver of the stored studies. Their ledgers hold its digest, so no byte of it may change."""

import json
import os
import signal
from pathlib import Path

GIVE = {"oak": 1.0, "pine": 1.5}


def sag(load, ribs, wood, coats, span, gravity):
    return GIVE[wood] * (load + 10 * coats) * gravity * span / (1000 * (1 + ribs))


def solve(load, ribs, wood, coats, span, gravity):
    """Logs each call. After `SHELF_PAUSE` calls it stops itself, for the study to be killed."""
    log = Path(os.environ["SHELF_LOG"])
    with log.open("a") as file:
        print(json.dumps([load, ribs, wood, coats, span, gravity]), file=file)
    if len(log.read_text().splitlines()) > float(os.environ.get("SHELF_PAUSE", "inf")):
        os.kill(os.getpid(), signal.SIGSTOP)
    return sag(load, ribs, wood, coats, span, gravity)


if __name__ == "__main__":
    found = solve(*json.loads(Path("deck.txt").read_text()))
    Path("outputs.json").write_text(json.dumps({"sag": found}))
