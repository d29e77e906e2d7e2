"""Listening for requests."""

import signal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

import uvicorn
from fastapi import FastAPI

from tdroute.model.errors import InvalidInput, TdrouteError, quoted
from tdroute.service.web.warm_up import warm_up
from tdroute.web import limits
from tdroute.web.admission.connections import Connection
from tdroute.web.app import create_app
from tdroute.web.site import Site

_GRACE_SECONDS = 10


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
        h11_max_incomplete_event_size=2 * limits.HEAD_BYTES,
        ws="none",
        log_level="warning",
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )


def serve(site: Site, listener: socket.socket, on_ready: Callable[[], None]) -> None:
    """Until SIGTERM or Ctrl-C. `on_ready` is called once the default network is loaded."""
    config = configure(create_app(site))
    threading.Thread(target=_warm_up, args=(site, on_ready), name="tdroute-warm-up", daemon=True).start()
    for number in (signal.SIGTERM, signal.SIGINT):  # Uvicorn stops, and then raises the signal again
        signal.signal(number, lambda *_: None)
    uvicorn.Server(config).run([listener])


def _warm_up(site: Site, on_ready: Callable[[], None]) -> None:
    with suppress(TdrouteError):  # a request will say what is wrong
        networks = site.networks()
        if site.default or len(networks) == 1:
            warm_up(site.for_profile(site.default or ""))
    on_ready()
