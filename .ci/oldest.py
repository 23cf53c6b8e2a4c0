"""Print constraints that hold each dependency to the oldest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

# Later ones warn about how the oldest Matplotlib calls them.
CONTEMPORARIES = ["pyparsing<3.3"]
# The tests' peers, which have to be chosen to suit the oldest NumPy and SciPy.
PEERS = ["control", "daqp", "filterpy"]

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
extras = [each for name, each in project["optional-dependencies"].items() if name != "dev"]
for requirement in sum(extras, project["dependencies"]):
    if not (floor := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
        raise SystemExit(f"pyproject.toml: {requirement} has no oldest version")
    print(f"{floor[1]}=={floor[2]}")
print(*CONTEMPORARIES, *PEERS, sep="\n")
