"""R's values for competing-risk regression, from tests/reference/competing.R."""

import json
from pathlib import Path

import pandas as pd

R = json.loads((Path(__file__).parent / "reference" / "competing.json").read_text(encoding="utf-8"))
COHORT = pd.DataFrame(R["cohort"])
NEW = pd.DataFrame({"x": [0, 1], "z": [-1, 0.5], "g": ["a", "b"]})
OLD = pd.DataFrame({"age": [60, 80], "sex": ["F", "M"]})
