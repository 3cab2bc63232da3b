"""Every Python example in the README and the manual runs, and all that is public is listed."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import epimodels as em

ROOT = Path(__file__).parents[1]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
        plt.close("all")


def test_the_readme_shows_the_example_that_it_runs():
    assert (ROOT / "docs" / "first_fit.py").read_text() in examples(ROOT / "README.md")


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: epimodels\.(\S+)", (ROOT / "docs" / "api.md").read_text(), re.M)
    assert set(em.__all__) <= {name.split(".")[-1] for name in listed}


def test_import_loads_no_optional_package():
    code = "import sys, epimodels; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"matplotlib", "dask", "distributed", "statsmodels"} & set(run.stdout.split())
