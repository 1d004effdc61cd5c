"""Every speed target in one run: the peers, the light commands, and whole releases."""

import subprocess
import sys

PARTS = (["peers"], ["storage", "query"], ["release_speed"], ["release_scale"])

if __name__ == "__main__":
    for name, *arguments in PARTS:
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)
        print(flush=True)
