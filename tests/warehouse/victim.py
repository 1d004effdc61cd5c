"""Publishes a second version, in a child process, and meets a fault on the way.

    python -m tests.warehouse.victim

It imports everything once, and then forks for each line `[warehouse, fault]` of its input.
"""

import json
import os
import resource
import signal
import sys
from pathlib import Path

from sae_core.errors import SaeError
from sae_warehouse import publishing, snapshot
from tests.warehouse.drafts import draft

MOMENTS = {
    "before storing": (publishing, "_store"),
    "inside the transaction": (publishing, "add_inputs"),
    "after the commit": (publishing, "show"),
    "while building the snapshot": (snapshot, "_add"),
    "before the swap": (os, "replace"),
    "after the swap": (snapshot, "settle"),
}
LIMITS = {"full warehouse": (publishing, "_store"), "full snapshot": (publishing, "show")}


def die(*_, **__):
    os.kill(os.getpid(), signal.SIGKILL)


def with_full_disk(function):
    def limited(*arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        return function(*arguments)

    return limited


def suffer(warehouse, fault):
    if fault in MOMENTS:
        setattr(*MOMENTS[fault], die)
    else:
        setattr(*LIMITS[fault], with_full_disk(getattr(*LIMITS[fault])))
    try:
        return publishing.publish(Path(warehouse), draft("bbb", flow_run_id="run")).message
    except SaeError as error:
        return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    for line in sys.stdin:
        if (child := os.fork()) == 0:
            print(json.dumps(suffer(*json.loads(line))), flush=True)
            os._exit(0)
        if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            print(json.dumps(status), flush=True)
