"""Every load and job, on a network that the statistics know nothing of and cannot learn about."""

from datetime import timedelta

import polars as pl
import psycopg
import pytest

import tdroute
from tdroute.repository.costs import cost_curves
from tests.helpers import at, eventually

SIDE = 23  # about 2,000 links, so that reading a table once for each would be millions of rows
READ_PER_LINK = 150
TABLES = "SELECT oid::regclass FROM pg_class WHERE relnamespace::regnamespace::text ~ '^tdroute' AND relkind = 'r'"
WORK_SO_FAR = """SELECT (SELECT sum(seq_tup_read) FROM pg_stat_user_tables)
    + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes)
    + (SELECT sum(idx_blks_hit + idx_blks_read) FROM pg_statio_user_indexes) / 10"""
OTHER_SESSIONS = """SELECT FROM pg_stat_activity
    WHERE datname = current_database() AND application_name = 'tdroute' AND pid <> pg_backend_pid()"""


def frame(columns, rows):
    return pl.DataFrame(rows, columns.split(), orient="row")


class Town:
    """A square of two-way streets with something of every kind on each, and the jobs to do on it, in order."""

    def __init__(self, name, side, folder):
        self.name, self.side, self.folder = name, side, folder
        self.places = [(10 + 0.002 * (node % side), 0.002 * (1 + node // side)) for node in range(side * side)]
        east = [(node, node + 1) for node in range(side * side) if (node + 1) % side]
        north = [(node, node + side) for node in range(side * side - side)]
        self.pairs = [pair for a, b in east + north for pair in ((a, b), (b, a))]
        self.links = [f"{a}-{b}" for a, b in self.pairs]

    def jobs(self):
        return [getattr(self, name) for name in vars(Town) if name.startswith("do_")]

    def do_import(self, db, sql):
        tables = {
            "nodes": frame("node_id lon lat zone", [(n, *place, n < 2) for n, place in enumerate(self.places)]),
            "links": frame(
                "link_id from_node to_node travel_time length_m road_class",
                [(f"{a}-{b}", a, b, 20, 222, "main") for a, b in self.pairs],
            ),
            "turns": frame("from_link to_link penalty", [(f"{a}-{b}", f"{b}-{a}", 30) for a, b in self.pairs]),
            "link_rules": frame("link_id effect hours", [(link, "forbidden", "Su 02:00-03:00") for link in self.links]),
            "costs": frame("link_id time travel_time", [(link, "08:00", 25) for link in self.links[::2]]),
            "distributions": frame(
                "link_id time travel_time probability", [(link, "00:00", 25, 1) for link in self.links[::2]]
            ),
        }
        db.import_network(self.name, tables, replace=True)

    def do_first_route(self, db, sql):
        db.network(self.name).route(0, self.side + 1, depart_at=at("08:00"))

    def do_forecasts(self, db, sql):
        rows = [(link, at(clock).isoformat(), 30) for link in self.links for clock in ("08:00", "09:00")]
        for _ in range(2):
            db.network(self.name).import_costs(frame("link_id time travel_time", rows))

    def do_measure(self, db, sql):
        rows = [(link, at("07:00", -day), 20 + day) for link in self.links for day in range(6)]
        db.network(self.name).record(rows)

    def do_feed_by_sql(self, db, sql):
        query = "INSERT INTO tdroute.measurement SELECT %s, unnest(%s::text[]), %s, 40"
        sql(query, self.name, self.links, at("07:30"))

    def do_segments(self, db, sql):
        ends = [(f"s{a}-{b}", *self.places[a], *self.places[b]) for a, b in self.pairs]
        db.network(self.name).import_segments(frame("segment_id start_lon start_lat end_lon end_lat", ends))

    def do_segment_feed(self, db, sql):
        for seconds in (30, 35):
            db.network(self.name).record([(f"s{link}", at("07:40"), seconds) for link in self.links])

    def do_track(self, db, sql):
        for step in (2, 1):  # the second time, with more positions, takes the first link times back
            rows = [
                (van, at("07:00") + timedelta(seconds=15 * node), *self.places[van % self.side * self.side + node])
                for van in range(len(self.links) // 10)
                for node in range(0, min(self.side, 10), step)
            ]
            db.network(self.name).track(frame("vehicle_id observed_at lon lat", rows))

    def do_learn(self, db, sql):
        db.network(self.name).learn(overwrite=True)

    def do_incidents(self, db, sql):
        query = "SELECT count(tdroute.add_incident(%s, id, %s, %s, 60)) FROM unnest(%s::text[]) id"
        sql(query, self.name, at("12:00"), at("13:00"), [f"s{link}" for link in self.links])
        assert len(db.network(self.name).incidents()) == len(self.links)

    def do_incident_feed(self, db, sql):
        rows = frame("id link_id", [(link, link) for link in self.links])
        for some in (rows, rows[::2]):
            db.network(self.name).import_incidents(some.with_columns(speed_kmh=20))

    def do_subnetwork(self, db, sql):
        network = db.network(self.name)
        network.add_subnetwork("all", bbox=[9, 0, 11, 1], road_classes=["main"], links=self.links)
        network.route(0, 1, depart_at=at("08:00"), subnetwork="all")

    def do_other_modes(self, db, sql):
        network = db.network(self.name)
        network.distribution(network.route(0, 1, depart_at=at("10:00"), mode="quasi-dynamic"))

    def do_cycle(self, db, sql):
        trips = """INSERT INTO tdroute.trip (network, trip_id, from_node, to_node)
                   SELECT %s, unnest(%s::text[]), '0', '1'"""
        sql(trips, self.name, self.links)
        db.network(self.name).recompute(at("08:00"))

    def do_read_trees(self, db, sql):
        sql("SELECT sum(agg_cost) FROM tdroute.path_tree WHERE network = %s", self.name)
        query = "SELECT sum(tdroute.travel_time(%s, '0', tdroute.nearest_node(%s, lon, 0.002)))"
        sql(query + " FROM unnest(%s::float8[]) lon", self.name, self.name, [lon for lon, _ in self.places])

    def do_link_costs(self, db, sql):
        query = "SELECT sum(tdroute.link_cost(%s, id, %s)) FROM unnest(%s::text[]) id"
        sql(query, self.name, at("07:45"), self.links[::5])

    def do_check(self, db, sql):
        db.network(self.name).check()
        sql("SELECT count(*) FROM tdroute.suspect_measurement WHERE network = %s", self.name)
        sql("SELECT count(link_id) FROM tdroute.network_segment WHERE network = %s", self.name)

    def do_export(self, db, sql):
        db.network(self.name).export(self.folder / self.name)

    def do_remove_measurements(self, db, sql):
        db.network(self.name).remove_measurements(at("07:30"), at("07:35"), links=self.links)

    def do_replace(self, db, sql):
        self.do_import(db, sql)


def run(job, url):
    with (
        tdroute.connect(url) as db,
        psycopg.connect(url, autocommit=True, application_name="tdroute") as connection,
    ):
        job(db, lambda query, *values: connection.execute(query, values))


@pytest.mark.slow
@pytest.mark.parametrize("known_side", [0, 6])
def test_the_rows_read_follow_the_network_s_size(url, sql, tmp_path, monkeypatch, known_side):
    monkeypatch.setattr(cost_curves, "_LINKS_PER_LOAD", 10)  # so that reading the network for each batch would show
    for name in ("first", "second") if known_side else ():
        for job in Town(name, known_side, tmp_path).jobs()[:-1]:
            run(job, url)
    sql("ANALYZE")

    def work_so_far():
        eventually(lambda: not sql(OTHER_SESSIONS))  # a session reports its counts as it ends
        return sql(WORK_SO_FAR)[0][0]

    town, work = Town("new", SIDE, tmp_path), {}
    with psycopg.connect(url) as open_analyze:
        for (table,) in sql(TABLES):
            open_analyze.execute(f"LOCK {table} IN SHARE UPDATE EXCLUSIVE MODE")
        for job in [*town.jobs(), lambda db, _: db.drop_network(town.name)]:
            before = work_so_far()
            run(job, url)
            work[job.__name__] = round((work_so_far() - before) / len(town.links))
    assert work["do_import"] > 0
    assert {job: rows for job, rows in work.items() if rows > READ_PER_LINK} == {}
