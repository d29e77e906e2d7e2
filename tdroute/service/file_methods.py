"""The methods of `Network` that write files. Each is written whole or not at all."""

from tdroute.formats import csv_export
from tdroute.formats.writing import FilePath
from tdroute.jobs import answer_files, network_export
from tdroute.loaded.traffic import Traffic
from tdroute.model.arguments import Id, as_id
from tdroute.model.results import Route, Tree, driven
from tdroute.model.times import Instant, departure_and_knowledge
from tdroute.service.route_methods import RouteMethods


class FileMethods(RouteMethods):
    def save(self, result: answer_files.Savable, path: FilePath) -> None:
        """Write routes, a tree or isochrones as .geojson or .csv, or draw them as .png, .svg or .pdf.

        A route is drawn on the tree of its origin, and departures as a chart.
        """

        def tree_of(route: Route) -> Tree:
            return self.reachable(
                detail.origin if (detail := driven(route)) else route.nodes[0],
                depart_at=route.depart_at,
                mode=route.mode,
            )

        with self._reading() as (connection, network):
            shapes = answer_files.shapes_of(connection, network.id)
        answer_files.save(result, path, shapes, network.settings.tzinfo, tree_of)

    def plot_link(self, link: Id, path: FilePath, at: Instant | None = None, *, as_of: Instant | None = None) -> None:
        """Draw a link's measurements around `at` against its typical week and its forecast."""

        def draw(traffic: Traffic) -> None:
            instant, known = departure_and_knowledge(at, as_of, traffic.zone)
            with self._server.connect() as connection:
                answer_files.draw_link(connection, traffic, as_id(link, "link id"), instant, known, path)

        self._cache.use(None, draw)

    def export(self, folder: FilePath) -> list[str]:
        """Write the roads, costs and settings as CSV files in a new folder, and return their names."""
        with self._reading() as (connection, network):
            data = network_export.load(connection, network)
        return csv_export.write_network(data, network.settings, folder)
