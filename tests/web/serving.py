"""A server in a thread of the test's own process, and a small town for it."""

import threading
from contextlib import contextmanager

import httpx
import uvicorn

from tdroute.web import server
from tdroute.web.app import create_app
from tdroute.web.site import Site
from tests.helpers import eventually
from tests.maps import Map

TOWN = "/api/networks/town"
TOKEN = "open sesame"
AUTHORIZED = {"Authorization": f"Bearer {TOKEN}"}
NIGHT, RUSH = "2026-03-04T03:00", "2026-03-04T08:00"
MARKUP = "<img src=x onerror=alert(1)> & Co"
ART = """
A--1--B--2--C--3--D
|     |     |     |
|     4     |     5
|     |     |     |
E--6--F--7--G--8--H

X--9--Y
"""
WAYS = {
    "ABCD": "name=High Street | highway=primary | maxspeed=72",
    "EFGH": "name=Low Street",
    "AE": "name=West Lane",
    "BF": f"name={MARKUP}",
    "CG": "",
    "DH": "name=East Lane",
    "XY": "name=Island Road",
}


def load_town(database, folder, name="town"):
    """High Street is twice as fast as the other roads, but from B to C it takes 20 minutes in the rush hour."""
    town = Map(ART, WAYS).load(database, folder, name, timezone="UTC")
    (town.jammed,) = town.route("BC").links
    seconds_by_time = {"06:00": 34, "07:55": 1200, "09:00": 1200, "10:00": 34}
    rows = [f"{town.jammed},{time},{seconds}\n" for time, seconds in seconds_by_time.items()]
    (folder / "costs.csv").write_text("link_id,time,travel_time\n" + "".join(rows))
    town.network.import_costs(folder / "costs.csv")
    return town


def coordinates(streets, marks):
    return ";".join("{:.7f},{:.7f}".format(*streets.places[mark]) for mark in marks)


def client_for(address):
    """It speaks plain HTTP, and loading the certificates would take longer than most tests."""
    return httpx.Client(base_url=address, timeout=120, trust_env=False, verify=False)


@contextmanager
def serving(database, **settings):
    """Lends a client."""
    listener, address = server.listen("127.0.0.1", 0)
    running = uvicorn.Server(server.configure(create_app(Site(database, **settings))))
    thread = threading.Thread(target=running.run, args=([listener],))
    thread.start()
    try:
        eventually(lambda: running.started)
        with client_for(address) as client:
            yield client
    finally:
        running.should_exit = True
        thread.join()
