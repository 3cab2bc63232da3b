"""Arrays come from the heap during a task, and as the process had it before and after."""

import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="glibc's allocator")

SCRIPT = """
import os, resource
from epimodels.data.allocator import reusing_memory

def faults():
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt

def reuses():
    for _ in range(3):
        bytearray(2**24)
    before = faults()
    for _ in range(50):
        bytearray(2**24)
    return faults() - before < 50

os.environ["MALLOC_TRIM_THRESHOLD_"] = "65536"  # as starting a cluster does
found = [reuses()]
with reusing_memory():
    with reusing_memory():
        pass
    found.append(reuses())
print(*found, reuses())
"""


@pytest.mark.parametrize(
    ("at_start", "expected"),
    [({"MALLOC_TRIM_THRESHOLD_": "65536"}, "False True False"), ({}, "True True True")],
    ids=["a worker", "the user's process"],
)
def test_memory_is_reused_during_tasks_and_nothing_else_changes(at_start, expected):
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    found = subprocess.check_output([sys.executable, "-c", SCRIPT], env=plain | at_start, text=True)
    assert found.strip() == expected
