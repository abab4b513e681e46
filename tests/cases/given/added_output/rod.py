import json
from pathlib import Path

heat = json.loads(Path("inputs.json").read_text())["heat"]
with Path("profile.csv").open("w") as out:
    out.write(f"x,inner,outer\n0,{heat},{2 * heat}\n1,{heat**2},{3 * heat}\n")
