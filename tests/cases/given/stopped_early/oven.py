"""Heats for 100 s. Above a power of 17 it stops after 30 s, and still exits with 0."""

import json
from math import exp
from pathlib import Path

given = json.loads(Path("inputs.json").read_text())
end = 30 if given["power"] > 17 else 100
with Path("history.csv").open("w") as out:
    print("time,T", file=out)
    for time in range(0, end + 1, 5):
        print(f"{time},{20 + 10 * given['power'] * (1 - exp(-time / given['lag'])):.6f}", file=out)
