"""Print pip constraints for the lowest versions that pyproject.toml lets a user have."""

import tomllib
from pathlib import Path

TOOLS = {"test", "docs", "peers", "lint", "bench"}  # extras for work on the package itself

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [needs for extra, needs in project["optional-dependencies"].items() if extra not in TOOLS]
for requirements in [project["dependencies"], *extras]:
    for requirement in requirements:
        name, _, lowest = requirement.partition(">=")
        if not lowest:
            raise SystemExit(f"{requirement} has no lowest version in pyproject.toml.")
        print(f"{name.partition('[')[0]}=={lowest}")
