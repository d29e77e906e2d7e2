"""Keeping the stored hours of rules and incidents in line with a network's place, time zone and holidays."""

from tdroute.formats.tables.times import opening_hours
from tdroute.repository.database.server import Connection, Server
from tdroute.repository.roads import change_log, networks, road_tables, schedules


def add(connection: Connection, name: str, hours: str) -> None:
    network = networks.get(connection, name)
    schedules.store(connection, network.id, {hours: opening_hours.expand(hours, _locale(connection, network))})


def work_out_again(connection: Connection, name: str) -> None:
    network = networks.get(connection, name, "FOR NO KEY UPDATE")
    if not (dated := schedules.hold_dated(connection, network.id)):
        return
    locale = _locale(connection, network)
    for hours in dated:
        if schedules.update(connection, network.id, hours, opening_hours.expand(hours, locale)):
            change_log.note_change(connection, network.id, "structure")


def work_out_all_again(server: Server) -> None:
    """Earlier versions stored a sun that rose at 07:00 everywhere, and took no notice of the setting `holidays`."""
    with server.connect() as connection:
        names = networks.names(connection)
    for name in names:
        with server.transaction() as connection:
            work_out_again(connection, name)


def _locale(connection: Connection, network: networks.NetworkRow) -> opening_hours.Locale:
    return opening_hours.Locale.of(network.settings, road_tables.centre(connection, network.id))
