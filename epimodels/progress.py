"""A progress bar for a terminal or a notebook, which a short run never shows."""

import warnings
from typing import Any

QUIET_SECONDS = 2.0


def progress_bar(description: str, total: int, unit: str) -> Any:
    with warnings.catch_warnings():  # a notebook without ipywidgets gets the text bar instead
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    return tqdm(desc=description, total=total, unit=unit, delay=QUIET_SECONDS, leave=False)
