"""The methods of `Network` that write files. Each is written whole or not at all."""

from tdroute.formats.networks.csv_folder import csv_export
from tdroute.formats.output.writing import FilePath
from tdroute.jobs import answer_files, network_export
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.results import Route, Tree, driven
from tdroute.model.arguments import Id, as_id
from tdroute.model.clock.times import Instant, departure_and_as_of
from tdroute.service.network.route_methods import RouteMethods


class FileMethods(RouteMethods):
    def save(self, result: answer_files.Savable, path: FilePath) -> None:
        """Write an answer to a file, whole or not at all.

        Args:
            result: A route, a list of routes, a tree, isochrones or departures.
            path: The file. One that ends in .geojson or .csv gets data, and one that ends in .png, .svg or .pdf a
                picture. Pictures need the `plot` extra.
        """

        def tree_of(route: Route) -> Tree:
            detail = driven(route)
            origin = detail.origin if detail else route.nodes[0]
            return self.reachable(origin, depart_at=route.depart_at, mode=route.mode)

        with self._reading() as (connection, network):
            shapes = answer_files.shapes_of(connection, network.id)
        answer_files.save(result, path, shapes, network.settings.tzinfo, tree_of)

    def plot_link(self, link: Id, path: FilePath, at: Instant | None = None, *, as_of: Instant | None = None) -> None:
        """Draw a link's measurements against its typical week and its forecast. It needs the `plot` extra.

        Args:
            link: The link's id.
            path: A file that ends in .png, .svg or .pdf.
            at: The instant in the middle of the picture. The default is now.
        """

        def draw(traffic: Traffic) -> None:
            instant, known = departure_and_as_of(at, as_of, traffic.zone)
            with self._server.connect() as connection:
                answer_files.draw_link(connection, traffic, as_id(link, "link id"), instant, known, path)

        self._answer(draw)

    def export(self, folder: FilePath) -> list[str]:
        """Write the roads, costs and settings as CSV files, and return their names.

        Args:
            folder: A new or empty folder.
        """
        with self._reading() as (connection, network):
            data = network_export.load(connection, network)
        return csv_export.write_network(data, network.settings, folder)
