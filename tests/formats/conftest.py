import uuid

import psycopg
import pytest

import tdroute


@pytest.fixture
def save(tmp_path):
    """Writes a file, whose lines are separated by " / " in `text`."""

    def write(text, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text.replace(" / ", "\n") + "\n", encoding)
        return path

    return write


@pytest.fixture
def load(shared_db):
    def network(source, **options):
        options = tdroute.ReadOptions(**options)
        return shared_db.import_network(uuid.uuid4().hex, source, timezone="America/Chicago", options=options)

    return network


@pytest.fixture
def stored(shared_db):
    """Some columns of a network's rows in one of tdroute's tables, in order."""

    def rows(network, table, columns):
        own = "network_id = (SELECT id FROM tdroute.network WHERE name = %s)"
        with psycopg.connect(shared_db.url, options="-c timezone=UTC") as connection:
            return sorted(connection.execute(f"SELECT {columns} FROM tdroute.{table} WHERE {own}", [network.name]))

    return rows
