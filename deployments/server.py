"""Starts and stops a Prefect server, and finds the one that `sae serve` runs."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from deployments.addresses import is_loopback, local_url
from flows.workspace import state_folder
from sae_core.errors import SaeError

_LOG_BYTES = 10_000_000
_WITH_UI = {
    # Relative, so that the UI works under any name of this machine and through a tunnel.
    "PREFECT_SERVER_UI_API_URL": "/api",
}
_TEMPORARY = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # Or else the blocks would be remembered as registered.
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


@dataclass(frozen=True)
class Server:
    """A server that accepts connections at once, and answers them when it has started."""

    url: str
    process: subprocess.Popen[str]
    log: Path

    @property
    def api(self) -> str:
        return f"{self.url}/api"

    def stopped(self) -> SaeError:
        return SaeError(
            f"the Prefect server stopped; its log is {self.log}. If Prefect's database is damaged, "
            f"move {self.log.parent / 'prefect.db'} away: it holds run logs and no estimates."
        )


@contextmanager
def running_server(
    host: str = "127.0.0.1", port: int = 0, *, temporary: bool = False
) -> Iterator[Server]:
    """Run a server in `PREFECT_HOME`. A temporary one has no UI and no scheduler."""
    if not is_loopback(host) and not os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        raise SaeError(
            f"refusing to listen on {host}: anyone who reaches it could publish estimates. Set "
            "PREFECT_SERVER_API_AUTH_STRING to `user:password`, or leave --host out."
        )
    home = Path(os.environ["PREFECT_HOME"])
    home.mkdir(parents=True, exist_ok=True)
    log = home / "server.log"
    if log.exists() and log.stat().st_size > _LOG_BYTES:
        log.replace(log.with_suffix(".log.1"))
    settings = {
        **os.environ,
        **(_TEMPORARY if temporary else _WITH_UI),
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        # The default is Prefect's own package, which a service's account cannot write.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
    }
    arguments = [host, str(port), "temporary" if temporary else "lasting"]
    with log.open("a") as errors:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "deployments.server_process", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=settings,
            text=True,
            # Ctrl-C must not reach it while runs still report how they ended.
            start_new_session=True,
        )
    assert process.stdin
    assert process.stdout
    try:
        with process.stdout:
            answer = process.stdout.readline().strip()
        if not answer.isdigit():
            raise SaeError(
                f"cannot listen on {host}, port {port}: {answer or f'see {log}'}. "
                "Choose another with --port."
            )
        yield Server(local_url(host, int(answer)), process, log)
    finally:
        process.stdin.close()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def sole_server(warehouse: Path) -> Iterator[Path]:
    """Claim the warehouse for one `sae serve`. Gives the file in which to put the API's address."""
    lock, address = _claim(warehouse)
    try:
        # A command that is only looking for the server holds the lock for a moment.
        lock.acquire(timeout=2)
    except Timeout:
        where = f", at {address.read_text().removesuffix('/api')}" if address.exists() else ""
        raise SaeError(f"`sae serve` is already running for {warehouse}{where}") from None
    try:
        address.unlink(missing_ok=True)
        yield address
    finally:
        address.unlink(missing_ok=True)
        lock.release()


def served_api(warehouse: Path) -> str | None:
    """The API of the `sae serve` that is running for this warehouse, if one is."""
    lock, address = _claim(warehouse)
    try:
        api = address.read_text()
        # The file outlives a server that was killed; the lock does not.
        with lock.acquire(timeout=0.2):
            return None
    except FileNotFoundError:
        return None
    except Timeout:
        return api or None


def _claim(warehouse: Path) -> tuple[FileLock, Path]:
    folder = state_folder(warehouse)
    return FileLock(folder / "serve.lock"), folder / "serve.address"
