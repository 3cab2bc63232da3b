"""The model that the manual builds, taken from its page."""

import re
from pathlib import Path

PAGE = (Path(__file__).parents[1] / "docs" / "research.md").read_text(encoding="utf-8")
CODE = re.search(r"^```python\n(.*?)^esoph", PAGE, re.M | re.S)[1]
exec(CODE, globals())
BetaBinomial = globals()["BetaBinomial"]
