"""The process of the Prefect server, started by `deployments.server`.

It prints its port before the slow imports, and ends when its standard input closes, so it never
outlives its parent.
"""

import gc
import os
import socket
import sys
import threading
from pathlib import Path
from typing import Any


def main(host: str, port: int, temporary: bool) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        print(error.strerror, flush=True)
        return
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # Without this, each small reply waits some 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    _serve(listener, temporary)


def _serve(listener: socket.socket, temporary: bool) -> None:
    servers: list[Any] = []
    threading.Thread(target=_stop_with_parent, args=(servers,), daemon=True).start()
    # Building the API makes a million lasting objects, which the collector would visit again
    # and again.
    gc.disable()
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    from deployments.guard import Guard

    settings = get_current_settings()
    app = Guard(create_app(ephemeral=temporary), has_password=bool(settings.server.api.auth_string))

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers must not migrate a new database at once.
            with FileLock(Path(settings.home) / "starting.lock"):
                await super().startup(sockets)
            gc.freeze()
            gc.enable()

    server = Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=3))
    servers.append(server)
    server.run([listener])


def _stop_with_parent(servers: list[Any]) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    if not servers:
        # It is still importing, and has written nothing.
        os._exit(0)
    servers[0].should_exit = True


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "temporary")
    # Everything is on disk, and taking the interpreter apart would cost a second.
    os._exit(0)
