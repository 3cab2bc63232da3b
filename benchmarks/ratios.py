"""Every speed ratio to a peer. Each benchmark runs in a process of its own.

python -m benchmarks.ratios
"""

import subprocess
import sys

NAMES = "speed wide outcomes designs histories correlated smooth table_one jobs"

if __name__ == "__main__":
    for name in NAMES.split():
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
