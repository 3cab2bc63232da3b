"""The released workloads at an earlier commit and now, taking turns in one run.

python -m benchmarks.against_release [commit] [share of the rows, as 0.1 for a quick look]
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import growth, speed

RELEASE = "865b918"
NOISE = 1.05  # a ratio of times below this is no difference
ROOT = Path(__file__).parents[1]

# Each has its rows, what is made beforehand, and what is timed on that.
WORK: dict[str, tuple[int, Callable, Callable]] = {
    **{work.name: (work.rows, growth.frame, work.ours) for work in speed.WORK},
    **{f"{name}, 1M rows": (1_000_000, *steps) for name, steps in list(growth.WORK.items())[5:]},
}


def serve(share: float) -> None:
    """Time each work whose name comes in, with whichever package is first on the path."""
    warnings.simplefilter("ignore")
    data_of = cache(growth.extended)
    for line in sys.stdin:
        rows, prepare, work = WORK[line.strip()]
        data = data_of(max(int(share * rows), min(rows, 3000)))
        repeats = 50 if rows <= 3000 else 1
        print(min(growth.seconds(prepare, work, data) for _ in range(repeats)), flush=True)


def server(package: Path, share: float) -> subprocess.Popen:
    """These benchmarks, on the `epimodels` in the folder `package`."""
    code = f"from benchmarks.against_release import serve; serve({share})"
    path = os.environ | {"PYTHONPATH": f"{package}{os.pathsep}{ROOT}"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], cwd=package, env=path, **pipes)


def ask(process: subprocess.Popen, name: str) -> float:
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(commit: str = RELEASE, share: str = "1") -> None:
    print(f"| Work | At {commit} | Now | Now over then |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", commit, "epimodels"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=files, cwd=folder, check=True)
        with server(Path(folder), float(share)) as old, server(ROOT, float(share)) as new:
            for name in WORK:
                then, now = np.min([[ask(old, name), ask(new, name)] for _ in range(5)], axis=0)
                ratio = f"{now / then:.2f}{', SLOWER' * bool(now / then > NOISE)}"
                print(f"| {name} | {then:.3g} s | {now:.3g} s | {ratio} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
