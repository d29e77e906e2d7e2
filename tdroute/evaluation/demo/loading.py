"""Putting the generated city into a database."""

from tdroute.evaluation.demo.city import City
from tdroute.evaluation.demo.rush_hours import RushHours
from tdroute.model.errors import AlreadyExists, NotFound
from tdroute.service.database import Database
from tdroute.service.network.network import Network

_OWN_LINKS = ("west-e2", "e2-west", "west-f1", "f1-west")  # the city of every release has them


def load(database: Database, name: str, city: City, rush: RushHours) -> Network:
    """It replaces an earlier demo, but never a network of the user's own."""
    exists = name in database.networks()
    if exists and not _is_demo(database.network(name)):
        raise AlreadyExists(f"you have a network called {name!r}; drop it, or run the demo on another database")
    tables = city.tables() | {"costs": rush.costs(city.links)}
    return database.import_network(name, tables, replace=exists, timezone="UTC")


def _is_demo(network: Network) -> bool:
    try:
        for link in _OWN_LINKS:
            network.link_cost(link)
    except NotFound:
        return False
    return True
