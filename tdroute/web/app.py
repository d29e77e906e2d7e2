"""The FastAPI application: its routes, its middleware, /health and /metrics."""

import asyncio
from importlib.metadata import version
from typing import Any

import prometheus_client as prometheus
from fastapi import FastAPI, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import PlainTextResponse

from tdroute.service.monitoring import StatusCollector
from tdroute.web import limits, page, problems
from tdroute.web.admission.gate import Gate
from tdroute.web.admission.queues import Queues
from tdroute.web.admission.tallies import Tallies
from tdroute.web.api import incidents, reads, writes
from tdroute.web.api.bodies import Health
from tdroute.web.metrics import Metrics
from tdroute.web.osrm import isochrones, services
from tdroute.web.osrm.shortcut import Shortcut
from tdroute.web.problems import Refusal
from tdroute.web.site import Site


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Without FastAPI's 422, since a malformed request gets a 400."""
        description = super().openapi()
        for methods in description["paths"].values():
            for operation in methods.values():
                operation["responses"].pop("422", None)
        return description


def create_app(site: Site, tallies: Tallies | None = None) -> FastAPI:
    # FastAPI's documentation pages would load their scripts from the internet.
    app = _App(
        title="tdroute",
        version=version("tdroute"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.site = site
    app.state.files = page.static_files()
    tallies = tallies or Tallies()
    tallies.join()
    queues = Queues(tallies)
    counts = Metrics(tallies)
    registry = prometheus.CollectorRegistry()
    registry.register(StatusCollector(site.database))
    registry.register(counts)
    for module in (services, isochrones, reads, writes, incidents, page):
        app.include_router(module.router)

    # These two have threads of their own, so that they answer under load.
    @app.get("/health", tags=["Operations"], responses=problems.documented(503))
    async def health() -> Health:
        """Whether the database answers, and short questions are being answered."""
        if queues.short.is_stuck:
            raise Refusal("TooBusy", f"no short question has been answered for {limits.STALL_SECONDS} s", 503)
        try:
            await asyncio.wait_for(asyncio.to_thread(site.database.networks), limits.HEALTH_SECONDS)
        except TimeoutError:
            raise Refusal("Unavailable", f"the database gave no answer in {limits.HEALTH_SECONDS} s", 503) from None
        return Health(status="ok")

    @app.get("/metrics", tags=["Operations"], response_class=PlainTextResponse)
    async def metrics() -> Response:
        """Prometheus metrics of this server and of the database."""
        return PlainTextResponse(await asyncio.to_thread(prometheus.generate_latest, registry))

    problems.handle_in(app)
    app.add_middleware(Shortcut)
    app.add_middleware(Gate, site=site, queues=queues, metrics=counts)
    if site.origins:
        methods = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
        app.add_middleware(
            CORSMiddleware, allow_origins=site.origins, allow_methods=methods, allow_headers=("Authorization",)
        )
    return app
