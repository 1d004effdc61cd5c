"""Commands in processes of their own, forked from one that has done the slow imports."""

import multiprocessing
import os
import signal
import sys
from multiprocessing import forkserver
from pkgutil import resolve_name

from deployments.settings import environment, prefect_environment
from sae_cli.main import main

CONTEXT = multiprocessing.get_context("forkserver")


def start(office, *arguments, fault=None, signals=None):
    """Start `sae`. `fault` is (a function's name, what to do when it is called)."""
    CONTEXT.set_forkserver_preload(["flows.release", "flows.rerun", "sae_cli.releasing"])
    with environment(prefect_environment(office.warehouse)):
        forkserver.ensure_running()
    arguments = [*map(str, arguments), "--warehouse", str(office.warehouse)]
    process = CONTEXT.Process(
        target=_run, args=(arguments, dict(os.environ), fault, signals), daemon=True
    )
    process.start()
    return process


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def pause(reached, resume):
    reached.set()
    resume.wait()


def announce(reached):
    reached.set()


def _run(arguments, variables, fault, signals):
    os.environ.clear()
    os.environ.update(variables)
    if fault:
        name, action = fault
        owner, _, function = name.rpartition(".")
        original = getattr(resolve_name(owner), function)

        def faulty(*args, **kwargs):
            action(*signals or ())
            return original(*args, **kwargs)

        setattr(resolve_name(owner), function, faulty)
    sys.exit(main(arguments))
