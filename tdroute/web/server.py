"""Listening for requests."""

import signal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

import uvicorn
from fastapi import FastAPI

from tdroute.model.errors import InvalidInput, TdrouteError, quoted
from tdroute.model.progress import Progress
from tdroute.service.compiling.ahead import load_kernels
from tdroute.service.web.warm_up import warm_up
from tdroute.web import limits
from tdroute.web.admission.accepting import Acceptor
from tdroute.web.admission.connections import Connection
from tdroute.web.admission.tallies import Tallies
from tdroute.web.app import create_app
from tdroute.web.site import Site

_STOPPING_SECONDS = 1  # for a start that is cut short to end its compilers


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """The socket, and the address to open."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address[:2], family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InvalidInput(f"cannot listen on {quoted(f'{host}:{port}')}: {reason}; try another --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener, f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"


def configure(app: FastAPI) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        http=Connection,
        ws="none",
        log_level="warning",
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=limits.GRACE_SECONDS,
    )


class _Worker(uvicorn.Server):
    """One of several that accept from the same socket."""

    def __init__(self, config: uvicorn.Config, listener: socket.socket, tallies: Tallies) -> None:
        super().__init__(config)
        self._listener, self._tallies = listener, tallies

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        self._acceptor = Acceptor(
            self._listener, self._tallies, lambda: Connection(self.config, self.server_state, self.lifespan.state)
        )

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._tallies.is_ready[self._tallies.own] = False
        self._acceptor.close()
        await super().shutdown()


def serve(
    site: Site,
    listener: socket.socket,
    on_ready: Callable[[], None],
    progress: Progress | None = None,
    tallies: Tallies | None = None,
) -> None:
    """Until SIGTERM or Ctrl-C. `on_ready` is called once the default network is loaded.

    With `progress`, all kernels are loaded first. The demo does without, so as to open its map sooner.
    """
    tallies, stop = tallies or Tallies(), threading.Event()
    config = configure(create_app(site, tallies))

    def get_ready() -> None:
        if progress:
            load_kernels(progress, stop)
        if not stop.is_set():
            _load_default_network(site)
            tallies.is_ready[tallies.own] = True
            on_ready()

    running = uvicorn.Server(config) if tallies.workers == 1 else _Worker(config, listener, tallies)
    for number in (signal.SIGTERM, signal.SIGINT):  # Uvicorn has its own while it runs, and raises the signal again
        signal.signal(number, lambda *_: setattr(running, "should_exit", True))
    starting = threading.Thread(target=get_ready, name="tdroute-warm-up", daemon=True)
    starting.start()
    running.run([listener])
    stop.set()
    starting.join(_STOPPING_SECONDS)


def _load_default_network(site: Site) -> None:
    with suppress(TdrouteError):  # a request will say what is wrong
        networks = site.networks()
        if site.default or len(networks) == 1:
            warm_up(site.for_profile(site.default or ""))
