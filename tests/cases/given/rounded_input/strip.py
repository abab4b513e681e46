import json
from pathlib import Path

load, thickness = map(float, Path("deck.txt").read_text().split())
Path("outputs.json").write_text(json.dumps({"stress": load / thickness / 1000}))
