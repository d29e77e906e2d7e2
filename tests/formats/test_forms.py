"""Tables as people save them give the same result as clean ones."""

import re
from datetime import timedelta

import pandas as pd
import polars as pl
import psycopg
import pytest

import tdroute
from tests.helpers import LINKS, POINTS, at

TABLES = {
    "links": "link_id,from_node,to_node,travel_time\n007,Århus,B,12.5\n7,B,Århus,1234.25\n",
    "costs": "link_id,time,travel_time\n007,2026-03-14 07:00,20.5\n007,2026-03-14 19:00,30.75\n",
    "feed": "link_id,observed_at,travel_time\n007,2026-03-14 07:00,40.5\n7,2026-03-14 19:00,1300.25\n",
}
STORED = """SELECT l.link_id, from_node, to_node, l.travel_time, starts_at, seconds, travel_times,
        observed_at, h.travel_time
    FROM tdroute.network n JOIN tdroute.link l ON l.network_id = n.id
    LEFT JOIN tdroute.dated_cost USING (network_id, link_id)
    JOIN tdroute.measurement_history h USING (network_id, link_id)
    WHERE n.name = %s ORDER BY 1"""


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "header case": header(lambda line: line.replace("_", " ").title().replace(",", " , ")),
    "synonyms": header(lambda line: line.replace("from_node", "source").replace("to_node", "target")),
    "line break in the header": header(lambda line: line.replace("travel_time", '"travel\ntime"')),
    "date and time apart": lambda text: re.sub(",(time|observed_at),", ",date,time,", text).replace("-14 ", "-14,"),
    "durations": lambda text: text.replace("12.5", "0:00:12.5").replace("1300.25", "0 days 00:21:40.250"),
    "title": lambda text: "Travel times, March\n\n" + text,
    "blank rows and crlf": lambda text: text.replace("\n", "\r\n,,\r\n\r\n"),
    "quotes": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "day first": lambda text: text.replace("2026-03-14", "14.03.2026"),
    "month first": lambda text: (
        text.replace("2026-03-14", "3/14/2026").replace("07:00", "7:00 AM").replace("19:00", "7 PM")
    ),
    "dotted clock": lambda text: text.replace(":00", ".00"),
    "month name": lambda text: text.replace("2026-03-14", "14 Mar 2026"),
}


def load(db, name, tables):
    network = db.import_network(name, {table: tables[table] for table in ("links", "costs")}, replace=True)
    network.record(tables["feed"], strict=True)
    with psycopg.connect(db.url) as connection:
        return connection.execute(STORED, [name]).fetchall()


def saved(folder, form):
    for table, text in TABLES.items():
        content = form(text)
        (folder / f"{table}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return {table: folder / f"{table}.csv" for table in TABLES}


@pytest.fixture(scope="module")
def clean(shared_db, tmp_path_factory):
    rows = load(shared_db, "clean", saved(tmp_path_factory.mktemp("clean"), str))
    assert [row[:4] for row in rows] == [("007", "Århus", "B", 12.5), ("7", "B", "Århus", 1234.25)]
    return rows


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_file(shared_db, clean, tmp_path, form):
    assert load(shared_db, form, saved(tmp_path, FORMS[form])) == clean


def test_frames_read_as_files(shared_db, clean, tmp_path):
    paths = saved(tmp_path, str)
    frames = {table: pd.read_csv(path, dtype={"link_id": str}) for table, path in paths.items()}
    assert load(shared_db, "pandas", frames) == clean
    options = {"schema_overrides": {"link_id": pl.String}, "try_parse_dates": True}
    assert load(shared_db, "polars", {table: pl.read_csv(path, **options) for table, path in paths.items()}) == clean


def test_an_ambiguous_form_names_its_option(chain, cli, folder, sql):
    dates = folder(feed="link_id,observed_at,travel_time ab,03/04/2026~07:00,5") / "feed.csv"
    assert "line 2: observed_at '03/04/2026 07:00' could start" in cli("measure", "chain", dates, status=1).err
    cli("measure", "chain", dates, "--date-order", "dmy")
    numbers = folder(feed="link_id;observed_at;travel_time bc;2026-05-01~07:00;1.234") / "feed.csv"
    with pytest.raises(tdroute.InvalidInput, match="--decimal"):
        chain.record(numbers)
    cli("measure", "chain", numbers, "--decimal", ",")
    assert sql("SELECT extract(month FROM observed_at), travel_time FROM tdroute.measurement ORDER BY 1") == [
        (4, 5),
        (5, 1234),
    ]


@pytest.mark.parametrize("text", ["2026-03-14 07.45", "2026-03-14T07.45.00+00:00", "14.03.2026 7.45"])
def test_a_dotted_clock_time_is_no_fraction(chain, sql, text):
    chain.record([("ab", text, 5)], strict=True)
    assert sql("SELECT observed_at FROM tdroute.measurement") == [(at("07:45", days=10),)]
    assert chain.route("A", "B", depart_at="2026-03-14 07.45").depart_at == at("07:45", days=10)


@pytest.mark.parametrize(
    ("command", "flags", "cause"),
    [
        ("measure chain feed", "--column travel_time=avgTme", "fits no table"),
        ("measure chain feed", "--column traveltime=avgTime", "fits no table"),
        ("measure chain feed", "--observed-at 07:00", "does not apply"),
        ("import n links", "--column length_m=metres", "fits no table"),
        ("import n links", "--crs 25832", "does not apply to CSV"),
        ("costs import chain costs", "--timezone Asia/Tokyo", "clock times follow the network's time zone"),
    ],
)
def test_an_option_without_effect_is_refused(chain, cli, folder, command, flags, cause):
    files = folder(
        feed="link_id,observed_at,duration,avgTime ab,2026-03-04T07:00,1,2",
        links=LINKS + "a,A,B,1",
        costs=POINTS + "ab,07:00,5",
    )
    *words, table = command.split()
    assert cause in cli(*words, files / f"{table}.csv", *flags.split(), status=1).err


def test_units_apply_to_csv(cli, folder, sql):
    links = folder(links="id,source,target,cost,length a,A,B,2,3")
    assert "read 'cost' in min" in cli("import", "n", links, "--time-unit", "min", "--length-unit", "km").out
    assert sql("SELECT travel_time, length_m FROM tdroute.network_link") == [(120, 3000)]


def test_gmns_as_frames(shared, shared_db):
    path = shared / "data/gmns/Arlington_Signals"
    names = ("node", "link", "config", "movement")
    frames = {name: pl.read_csv(path / f"{name}.csv", infer_schema=False) for name in names}
    reports = [shared_db.import_network("gmns", source, replace=True).import_report for source in (path, frames)]
    assert (reports[0].links, reports[0].turn_rules) == (reports[1].links, reports[1].turn_rules)


def test_times_as_feeds_write_them(chain, folder, sql):
    chain.configure(timezone="Asia/Tokyo")
    chain.record([("ab", "2026030417", timedelta(minutes=1))], strict=True)
    chain.record(pl.DataFrame({"link": "bc", "Timestamp (UTC)": "2026-03-04 08:00", "seconds": 60}), strict=True)
    assert sql("SELECT observed_at, travel_time FROM tdroute.measurement") == [(at("08:00"), 60)] * 2


def test_what_is_not_read_is_named(db, folder, cli):
    files = folder(links=LINKS + "a,A,B,1", costs="link_id,time,travel_time,Wochentag a,07:00,5,Sa", node="node_id A")
    (files / "turns.csv").touch()
    notes = " ".join(db.import_network("n", files).import_report.notes)
    assert "did not read 'node.csv', 'turns.csv'" in notes
    assert "ignored the columns 'Wochentag'" in notes
    assert "a spreadsheet's error" in cli("import", "m", folder(links=LINKS + "a,A,#N/A,1"), status=1).err
    feed = folder(feed="link_id,observed_at,speed a,2026-03-04T07:00,78") / "feed.csv"
    assert "--column speed_kmh=NAME" in cli("measure", "n", feed, status=1).err


@pytest.mark.parametrize("clock", ["07:00", "07.00", "7:00am", "07:00Z", "02:00-05:00", "14.03.2026 07:00"])
def test_a_separate_date_goes_before_any_clock_time(chain, sql, clock):
    chain.record(pl.DataFrame({"link": "ab", "date": "2026-03-14", "time": clock, "seconds": 5}), strict=True)
    assert sql("SELECT observed_at FROM tdroute.measurement") == [(at("07:00", days=10),)]
