"""Measures a whole command, with every process that it starts."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

SAE = str(Path(sys.executable).with_name("sae"))


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    """Of all its processes together, sampled five times a second."""


def measure(command: Sequence[str], folder: Path, env: Mapping[str, str] | None = None) -> Cost:
    """Run a command with no Prefect setting but those of `env`."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "SAE_"))}
    peak, before, start = 0, os.times(), time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            command, cwd=folder, env={**inherited, **(env or {})}, stdout=log, stderr=log
        )
        while process.returncode is None:
            with suppress(psutil.NoSuchProcess):
                root = psutil.Process(process.pid)
                peak = max(peak, sum(p.memory_info().rss for p in (root, *root.children(True))))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
        seconds, after = time.perf_counter() - start, os.times()
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{log.read()}")
    return Cost(seconds, sum(after[2:4]) - sum(before[2:4]), peak)
