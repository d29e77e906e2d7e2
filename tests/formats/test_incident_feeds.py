"""Feeds and tables of incidents."""

import gzip
import io
import json
import math
import random
from collections import Counter
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
import shapely

import tdroute
from tdroute import ReadOptions
from tdroute.formats.incidents.recognition import read_incidents
from tdroute.formats.tables.reading import Reading
from tdroute.loaded.incidents.street_names import likeness
from tdroute.model.incidents import CLOSED, Effect

MARKET, HILL = [[10.003, 50.002], [10.009, 50.002]], [[10.003, 50.004], [10.009, 50.004]]
EAST, WEST = "2:111:112", "2:111:112r"
POSITIONS = "50.002 10.003 50.002 10.009"


@pytest.fixture
def town(db, shared):
    return db.import_network("town", shared / "cases/closures/town.osm", timezone="Europe/Berlin")


@pytest.fixture
def real(shared):
    def read(name, zone="UTC", **options):
        reading = Reading(ReadOptions(**options), ZoneInfo(zone), any_shapes=True)
        return read_incidents(shared / "data/closures" / name, reading)

    return read


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def wzdx(**lines):
    def feature(name, line):
        details = {"event_type": "work-zone", "road_names": [], "direction": "unknown"}
        times = {"start_date": "2026-01-01T00:00:00Z", "end_date": "2098-01-01T00:00:00Z"}
        properties = {"core_details": details, "vehicle_impact": "all-lanes-closed", **times}
        return {
            "id": name,
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": "LineString", "coordinates": line},
        }

    return json.dumps(
        {"feed_info": {}, "type": "FeatureCollection", "features": [feature(*each) for each in lines.items()]}
    ).encode()


def datex(validity, kind="<roadOrCarriagewayOrLaneManagementType>roadClosed</roadOrCarriagewayOrLaneManagementType>"):
    return f"""<payload xmlns:xsi="x" xsi:type="sit:SituationPublication">
        <publicationTime>2027-03-01T00:00:00Z</publicationTime>
        <situation id="s"><situationRecord id="r"><validity><validityStatus>definedByValidityTimeSpec</validityStatus>
        <validityTimeSpecification><overallStartTime>2027-03-01T00:00:00+01:00</overallStartTime>{validity}
        </validityTimeSpecification></validity><locationReference><gmlLineString><posList>{POSITIONS}</posList>
        </gmlLineString></locationReference>{kind}</situationRecord></situation></payload>""".encode()


def open511(schedule, **road):
    event = {"id": "e", "status": "ACTIVE", "event_type": "CONSTRUCTION", "schedule": schedule}
    place = {"geography": {"type": "LineString", "coordinates": MARKET}}
    return json.dumps(
        {"events": [event | place | {"roads": [{"name": "Market St", "state": "CLOSED", "direction": "E"} | road]}]}
    ).encode()


def closed_at(network, *clocks, link=EAST):
    """On days of March 2027, whose first is a Monday."""
    return [math.isinf(network.link_cost(link, f"2027-03-{clock}")) for clock in clocks]


def counts(report):
    return report.added, report.changed, report.unchanged, report.ended


def test_a_source_s_next_file_changes_and_ends_its_incidents(town, sql):
    assert counts(town.import_incidents(wzdx(a=MARKET, b=HILL), source="city")) == (2, 0, 0, 0)
    town.import_incidents(wzdx(a=HILL), source="county")
    versions = sql("SELECT xmin::text FROM tdroute.incident_record ORDER BY id")
    assert counts(town.import_incidents(gzip.compress(wzdx(a=MARKET, b=HILL)), source="city")) == (0, 0, 2, 0)
    assert sql("SELECT xmin::text FROM tdroute.incident_record ORDER BY id") == versions
    assert counts(town.import_incidents(wzdx(a=[MARKET[1], [10.012, 50.002]]), source="city")) == (0, 1, 0, 1)
    moved, ended, other = town.incidents()
    assert (moved.links, ended.ends_at.year < 2098, other.ends_at.year) == (["2:113:114", "2:113:114r"], True, 2098)
    assert counts(town.import_incidents(wzdx(a=MARKET, b=HILL), source="city")) == (0, 2, 0, 0)
    assert len(town.incidents()) == 3


def test_a_dispatcher_s_change_lasts_until_the_source_changes_that_event(town):
    town.import_incidents(wzdx(a=MARKET))
    town.end_incident(town.incidents()[0])
    town.import_incidents(wzdx(a=MARKET))
    assert closed_at(town, "01T12:00") == [False]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (wzdx(), "--allow-empty"),
        (b"id,geometry\n", "--allow-empty"),
        (wzdx(a=MARKET)[:-40], "input, line 1: not valid JSON"),
        (datex("")[:-30], "cut short"),
        (b'{"error": "quota"}', "no WZDx"),
        (b"<html><body>Sorry</body></html>", "a web page"),
        (b'<!DOCTYPE a [<!ENTITY x "y">]><incidents>&x;</incidents>', "declares an entity"),
        (b"id,link_id,starts_at\na,2:111:112,soon\n", "line 2: starts_at is 'soon'"),
        (b"link_id,repeat\n2:111:112," + b"Mo 07:00-08:00; " * 20, "line 2: 'Mo 07:00.* is too long"),
        (b"link_id,travel_time\n2:111:112,0", "line 2: a slowdown cannot take 0 seconds"),
        (b'id,geometry\na,"CIRCULARSTRING(0 0,1 1,2 0)"', "line 2: geometry is 'CIRC.*no shape in degrees"),
        (b'[{"type": "Feature", "id": "\\ud800"}]', "not Unicode"),
    ],
    ids=range(13),
)
def test_a_bad_file_reopens_nothing(town, content, cause):
    town.import_incidents(wzdx(a=MARKET))
    with pytest.raises(tdroute.InvalidInput, match=cause):
        town.import_incidents(content)
    assert closed_at(town, "01T12:00") == [True]
    assert town.import_incidents(wzdx(), allow_empty=True).ended == 1


def test_events_that_fit_nothing_are_counted_and_leave_their_incidents_alone(town):
    town.import_incidents(wzdx(a=MARKET, b=HILL))
    report = town.import_incidents(
        wzdx(a=[[10.0035, 50.001], [10.0055, 50.001]], b=[[1], [2]], c=[[11, 51], [11.1, 51]])
    )
    assert (list(report.unfit), report.outside, counts(report)) == (["b", "a"], 1, (0, 0, 0, 0))
    assert closed_at(town, "01T12:00") == [True]


def test_wzdx_with_its_ends_alone_and_in_version_3(town, shared):
    town.import_incidents(shared / "cases/closures/feed-file/works.geojson")
    market, hill = town.incidents()
    assert (market.links, hill.links) == ([EAST, "2:112:113", "2:113:114"], ["3:121:122", "3:122:123"])
    assert [each.timestamp() for each in (hill.starts_at, hill.ends_at)] == [
        seconds(f"2026-12-26T{hour}:00Z") for hour in ("05", "17")
    ]
    properties = {
        "road_event_id": "old",
        "road_name": "Market Street",
        "direction": "westbound",
        "start_date": "2027-03-01T00:00:00Z",
    }
    properties |= {"end_date": "2027-03-02T00:00:00Z", "vehicle_impact": "all-lanes-open", "reduced_speed_limit": 10}
    feature = {"type": "Feature", "properties": properties, "geometry": {"type": "MultiPoint", "coordinates": MARKET}}
    town.import_incidents(json.dumps({"road_event_feed_info": {"version": "3.1"}, "features": [feature]}).encode())
    assert town.link_cost(WEST, "2027-03-01T12:00") == pytest.approx(214.4 / 4.47, abs=0.2)


NIGHTS = """<recurringTimePeriodOfDay><startTimeOfPeriod>22:00:00{0}</startTimeOfPeriod>
    <endTimeOfPeriod>05:00:00{0}</endTimeOfPeriod>
    </recurringTimePeriodOfDay><recurringDayWeekMonthPeriod><applicableDay>monday</applicableDay>
    <applicableDay>tuesday</applicableDay></recurringDayWeekMonthPeriod>"""
SECOND_MONDAY = "<startOfPeriod>2027-03-08T12:00:00Z</startOfPeriod><endOfPeriod>2027-03-09T12:00:00Z</endOfPeriod>"
SCHEDULE = {
    "start_date": "2027-03-01",
    "end_date": "2027-03-09",
    "days": [1, 2],
    "daily_start_time": "22:00",
    "daily_end_time": "05:00",
}
CIFS = {
    "id": "c",
    "type": "ROAD_CLOSED",
    "polyline": POSITIONS,
    "direction": "ONE_DIRECTION",
    "street": "Market Street",
    "starttime": "2027-03-01T00:00:00+01:00",
}
DAYS = {"monday": "22:00-05:00", "tuesday": "22:00-05:00"}


def as_xml(name, value):
    inner = "".join(as_xml(*each) for each in value.items()) if isinstance(value, dict) else value
    return f"<{name}>{inner}</{name}>"


OPEN511_XML = as_xml("open511", {"events": {"event": {
    "id": "e", "event_type": "INCIDENT", "geography": {"LineString": {"posList": POSITIONS}},
    "roads": {"road": {"name": "Market Street", "state": "CLOSED", "direction": "E"}},
    "schedule": {"recurring_schedules": {"recurring_schedule": SCHEDULE | {"days": "<day>1</day><day>2</day>"}}},
}}})  # fmt: skip


@pytest.mark.parametrize(
    ("content", "on_second_monday"),
    [
        (datex(f"<validPeriod>{NIGHTS.format('')}</validPeriod>"), True),
        (
            datex(
                f"<validPeriod>{NIGHTS.format('+01:00')}</validPeriod><exceptionPeriod>{SECOND_MONDAY}</exceptionPeriod>"
            ),
            False,
        ),
        (open511({"recurring_schedules": [SCHEDULE]}), True),
        (open511({"recurring_schedules": [SCHEDULE], "exceptions": ["2027-03-08 10:00-11:00"]}), False),
        (
            open511(
                {
                    "intervals": [
                        "2027-03-01T22:00/2027-03-02T05:00",
                        "2027-03-02T22:00/2027-03-03T05:00",
                        "2027-03-10T00:00/",
                    ]
                }
            ),
            False,
        ),
        (OPEN511_XML.encode(), True),
        (json.dumps({"incidents": [{"incident": CIFS | {"schedule": DAYS}}]}).encode(), True),
        (as_xml("incidents", {"incident": CIFS | {"schedule": DAYS}}).encode("utf-16"), True),
        (b'link_id,starts_at,repeat\n2:111:112,2027-03-01,"Mo,Tu 22:00-05:00"\n', True),
    ],
    ids=range(9),
)
def test_recurring_periods_hold(town, content, on_second_monday):
    assert town.import_incidents(content).added == 1
    assert closed_at(town, "01T21:50", "02T05:10", "03T23:00") == [False, False, False]
    assert closed_at(town, "01T22:10", "02T04:50", "03T04:00") == [True, True, True]
    assert closed_at(town, "08T23:00", "09T04:00", "10T04:00") == [on_second_monday, on_second_monday, True]
    assert closed_at(town, "01T22:10", link=WEST) == [False]


def test_one_page_of_a_feed_ends_nothing(town):
    town.import_incidents(wzdx(a=HILL))
    page = json.loads(open511({"intervals": ["2027-03-01T00:00/"]})) | {"pagination": {"next_url": "/events?offset=1"}}
    report = town.import_incidents(json.dumps(page).encode())
    assert (report.ended, "one page of several" in report.notes[-1]) == (0, True)


@pytest.mark.parametrize("ending", ["gpkg", "shp"])
def test_a_projected_layer_of_areas(town, tmp_path, ending):
    import numpy as np
    import pyogrio
    import pyproj

    convert = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform
    area = shapely.transform(
        shapely.box(10.004, 50.0015, 10.005, 50.0025), lambda points: np.column_stack(convert(*points.T))
    )
    fields = [np.array([value], object) for value in ("01.03.2027", "14.03.2027")]
    pyogrio.raw.write(
        tmp_path / f"a.{ending}",
        shapely.to_wkb([area]),
        fields,
        ["start", "end"],
        crs="EPSG:25832",
        geometry_type="Polygon",
    )
    town.import_incidents(tmp_path / f"a.{ending}")
    assert closed_at(town, "01T00:10", "14T23:50", "15T00:10") == [True, True, False]


def test_standard_input(town, cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(wzdx(a=MARKET))))
    assert "as the source 'city': 1 added" in cli("incident", "import", "town", "-", "--source", "city").out


def test_san_francisco_s_events_lie_on_the_streets_that_they_name(db, shared, sql):
    network = db.import_network("sf", shared / "data/san_francisco/streets.osm.pbf")
    network.import_incidents(shared / "data/closures/san_francisco_wzdx.geojson")
    names = dict(sql("SELECT link_id, name FROM tdroute.network_link"))
    in_city = [each for each in network.incidents() if each.source_id.startswith("SF-")]
    assert len(in_city) >= 0.95 * 72
    assert [
        (each.name, names[link])
        for each in in_city
        for link in each.links
        if not likeness(each.name, names[link] or "")
    ] == []


def test_datex_2_in_an_envelope(real):
    feed = real("bisonfute_datex2.xml")
    works, blocked, exit_ = (feed.events[name] for name in ("260122-001686-1", "260317-001067-1", "260113-001342-1"))
    assert works.location.geometry == "LINESTRING (0.6838442 42.92285, 0.6984161 42.908493)"
    assert (works.timing.starts_at, works.location.direction) == (seconds("2026-08-06T08:30+02:00"), "both")
    assert (works.effect, blocked.effect, exit_.effect) == (Effect(lanes_closed=0), CLOSED, CLOSED)
    assert exit_.location.on_ramp is True


def test_datex_3(real):
    feed = real("ndw_datex2.xml.gz")
    points = shapely.get_coordinates(shapely.from_wkt([each.location.geometry for each in feed.events.values()]))
    assert (len(feed), feed.unreadable) == (853, {})
    assert ((points > (3, 50)) & (points < (8, 54))).all()
    assert Counter(feed.skipped.values()).keys() >= {"without coordinates", "for some vehicles only"}
    assert 100 < sum(each.effect == CLOSED for each in feed.events.values()) <= 131
    assert sum(each.effect == CLOSED for each in real("dgt_datex2.xml").events.values()) == 3


def test_open511_from_a_publisher_that_writes_utc(real):
    events = real("drivebc_open511.json", "America/Vancouver").events
    assert events["drivebc.ca/RIDE-100556"].timing.starts_at == seconds("2026-07-14T20:00-07:00")
    assert events["drivebc.ca/DBC-82106"].timing.repeat.startswith("Mo,Tu,We,Th,Fr 08:00-")


def test_cities_own_layers(real):
    berlin = real("berlin_roadworks.json", "Europe/Berlin").events
    assert (berlin["731/2026"].timing.ends_at, berlin["731/2026"].effect) == (seconds("2026-09-10T17:00+02:00"), CLOSED)
    assert len(real("chattanooga_closures.geojson").events) == 31
    with pytest.raises(tdroute.InvalidInput, match="--crs"):
        real("helsinki_excavations.geojson")
    dates = {"starts_at": "tyo_alkaa", "ends_at": "tyo_paattyy"}
    last = real("helsinki_excavations.geojson", "Europe/Helsinki", crs="EPSG:3879", columns=dates).events["1024"]
    assert last.timing.ends_at == seconds("2026-10-31T00:00+02:00")
    assert shapely.from_wkt(last.location.geometry).centroid.coords[0] == pytest.approx((24.945, 60.169), abs=0.01)


@pytest.mark.parametrize(
    "content",
    [
        '{"feed_info": {}, "features": [{"properties": 5}]}',
        '{"events": [{"roads": []}], "pagination": "none"}',
        "<open511><event><id>e</id></event><pagination>none</pagination></open511>",
        '{"crs": {"properties": 5}, "features": [{"type": "Feature", "properties": 5}]}',
    ],
)
def test_a_plain_value_in_place_of_an_object_declares_nothing(tmp_path, content):
    (tmp_path / "feed").write_text(content)
    assert not read_incidents(tmp_path / "feed", Reading(any_shapes=True)).events


def test_a_damaged_feed_is_read_or_refused_in_words(tmp_path):
    rng, outcomes = random.Random(0), Counter()
    samples = [wzdx(a=MARKET), datex(f"<validPeriod>{NIGHTS.format('')}</validPeriod>"), OPEN511_XML.encode()]
    samples += [
        open511({"recurring_schedules": [SCHEDULE]}),
        json.dumps({"incidents": [CIFS | {"schedule": DAYS}]}).encode(),
    ]
    for number in range(600):
        content = bytearray(rng.choice(samples))
        start = rng.randrange(len(content))
        content[start : start + rng.randrange(4)] = rng.choice([b"", b"9", b"null", b"[]", b"-", b"{}", b'"'])
        (path := tmp_path / str(number)).write_bytes(content)
        with suppress(tdroute.InvalidInput):
            outcomes[bool(read_incidents(path, Reading(any_shapes=True)).events)] += 1
    assert min(outcomes[True], outcomes[False]) > 20
