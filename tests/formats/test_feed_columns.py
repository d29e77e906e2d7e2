"""A feed is stored as its author meant it, or refused with the option that settles it."""

import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import polars as pl
import pytest

import tdroute
from tdroute.formats.tables.reading import Reading
from tdroute.formats.traffic import fleet_files
from tdroute.formats.traffic.measurements import Unusable

# Both links take 300 s at free flow. On the day of the feeds, Chicago is five hours behind UTC.
BASE = "link_id,from_node,to_node,length_m,speed_kmh / A,n1,n2,6000,72 / B,n2,n1,6000,72"
CLEAN = "link_id,observed_at,travel_time / A,2026-03-13 08:00,840"
AT_EIGHT = [("A", "03-13 13:00:00", 840)]


@pytest.fixture
def base(load, save):
    return load(save(BASE, "base/links.csv").parent)


@pytest.fixture
def history(base, stored):
    """Loads a feed, and gives the stored rows with their instants in UTC."""

    def record(source, **options):
        base.record(source, strict=True, options=tdroute.ReadOptions(**options))
        columns = "link_id, to_char(observed_at, 'MM-DD HH24:MI:SS'), round(travel_time)"
        return stored(base, "measurement_history", columns)

    return record


@pytest.mark.parametrize(
    ("columns", "cells", "options"),
    [
        ("speed_kmh,free_flow_time", "25.714,300", {}),
        ("distance,duration,duration_in_traffic", "6000,300,840", {}),
        ("cost,travel_time", "2.50,840", {}),
        ("cost,speed_kmh", "2.50,25.714", {}),
        ("reference_speed,speed_mph", "45,15.978", {}),
        ("Travel time (min)", "14", {}),
        ("travel_time", "14 min", {}),
        ("travel_time", "14", {"time_unit": "min"}),
        ("travel_time", "0 hours 14 mins", {}),
        ("Speed(km/hour)", "25.714", {}),
        ("speed", "15.978 mph", {}),
        ("speed", "15.978", {"columns": {"speed_mph": "speed"}}),
        ("mean_travel_time,median_travel_time", "900,840", {"columns": {"travel_time": "median_travel_time"}}),
    ],
)
def test_the_right_column_is_read_in_its_unit(history, save, columns, cells, options):
    assert history(save(f"link_id,timestamp,{columns} / A,2026-03-13 08:00,{cells}"), **options) == AT_EIGHT


def test_a_sensor_s_code_for_no_reading_is_left_out(base, save):
    report = base.record(save("link_id,timestamp,speed_mph / A,2026-03-13 08:00,40 / B,2026-03-13 08:00,255"))
    assert (report.stored, report.unusable) == (1, {"impossible speed": 1})


@pytest.mark.parametrize(
    ("columns", "cells", "options"),
    [
        ("lon,lat,speed_mph", "-123,47.5,25", {}),
        ("lon,E/W,lat,N/S,Speed (knots)", "123,W,47.5,N,21.724", {}),
        ("longitudeE7,latitudeE7,speed_kmh", "-1230000000,475000000,40.234", {}),
        ("lon,lat,speed_kmh", "123°00'W,47°30'N,40.234", {}),
        ("geometry,speed_kmh", "POINT (-123 47.5),40.234", {}),
        ("x,y,speed_kmh", "500000,5260729.7,40.234", {"crs": "32610"}),
    ],
)
def test_a_position_is_read_as_a_receiver_writes_it(save, columns, cells, options):
    table = save(f"vehicle_id,timestamp,{columns} / van,1773759600000,{cells}")
    (rows,) = fleet_files.read(table, Unusable(strict=True), Reading(tdroute.ReadOptions(**options)))
    assert rows.select("lon", "lat", "speed_kmh").row(0) == pytest.approx((-123, 47.5, 40.234), abs=0.002)


def test_a_row_of_units_under_the_header_counts(history, save):
    assert history(save("link_id,timestamp,travel_time / ,UTC,min / A,2026-03-13 13:00,14")) == AT_EIGHT


def test_costs_prefer_a_speed_to_the_free_flow_time(base, save):
    base.import_costs(save("link_id,time,free_flow_time,speed_kmh / B,08:00,300,24"))
    assert base.route("n2", "n1", depart_at="2026-03-13 08:00").travel_time == pytest.approx(900)


@pytest.mark.parametrize(
    ("columns", "cells", "options", "in_utc"),
    [
        ("date,time", ["2026-03-13,07:00-07:15", "2026-03-13,16:00-16:15"], {}, ["12:00:00", "21:00:00"]),
        ("timestamp", ["2026-03-13T07:00-08:00"], {}, ["15:00:00"]),
        ("date,time", ["2026-03-13,11:45-12:00 PM", "2026-03-13,4-5 PM"], {}, ["16:45:00", "21:00:00"]),
        ("date,time", ["2026-03-13,12:00 AM - 1:00 AM"], {}, ["05:00:00"]),
        ("date,time,am_pm", ["2026-03-13,8:00,AM", "2026-03-13,5:00,PM"], {}, ["13:00:00", "22:00:00"]),
        ("timestamp,time", ["2026-03-13 00:00:00,08:00"], {}, ["13:00:00"]),
        ("date,hour", ["2026-03-12,24"], {}, ["05:00:00"]),
        ("Date (UTC),time", ["2026-03-13,08:00"], {}, ["08:00:00"]),
        ("Timestamp (UTC+01:00)", ["2026-03-13 08:00"], {}, ["07:00:00"]),
        ("Timestamp (CST)", ["2026-03-13 08:00"], {}, ["13:00:00"]),
        ("LAST UPDATED", ["2026-03-13 08:00"], {}, ["13:00:00"]),
        ("timestamp,tz", ["2026-03-13 08:00,Europe/Paris", "2026-03-13 08:00,"], {}, ["07:00:00", "13:00:00"]),
        ("timestamp", ["Fri Mar 13 2026 08:00:00 GMT-0700 (Pacific Daylight Time)"], {}, ["15:00:00"]),
        ("date,hour", ["2026-03-13,8", "2026-03-13,17"], {}, ["13:00:00", "22:00:00"]),
        ("timestamp,hour", ["2026-03-13,8"], {}, ["13:00:00"]),
        ("date,hour,minute", ["2026-03-13,8,5"], {}, ["13:05:00"]),
        ("date,time", ["20260313,083000", "20260313,101010"], {}, ["13:30:00", "15:10:10"]),
        ("date,time", ["2026-03-13,0.25", "2026-03-13,0.375"], {}, ["11:00:00", "14:00:00"]),
        ("timestamp", ["2026-03-13", "2026-03-13 08:00"], {}, ["05:00:00", "13:00:00"]),
        ("timestamp", ["46094.375"], {}, ["14:00:00"]),
        ("time_gmt", ["2026-03-13 08:00"], {}, ["08:00:00"]),
        ("time", ["30600"], {"observed_at": "2026-03-13 00:00"}, ["13:30:00"]),
        ("interval_begin,interval_end", ["32400.00,33300.00"], {"observed_at": "2026-03-13 00:00"}, ["14:00:00"]),
    ],
)
def test_a_time_is_the_instant_that_was_meant(history, save, columns, cells, options, in_utc):
    rows = " / ".join(f"A,{each},840" for each in cells)
    found = history(save(f"link_id,{columns},travel_time / {rows}"), **options)
    assert found == [("A", f"03-13 {clock}", 840) for clock in in_utc]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("link_id,time,travel_time / A,30600,840", "line 2.*no instant.*--observed-at"),
        ("link_id,date,travel_time / A,2026-03-13,840", "line 2.*without its time of day"),
        ("link_id,date,time,travel_time / A,2026-03-13,96,840", "line 2.*several times of day"),
        ("link_id,date,time,travel_time / A,2026-03-13,7.75,840", "line 2.*several times of day"),
        ("link_id,timestamp,travel_time / A,26/03/17 08:00,60 / A,26/03/18 08:00,60", "start with the year"),
        ("link_id,Timestamp (IST),travel_time / A,2026-03-13 08:00,60", "not known.*--timezone"),
        ("link_id,timestamp,speed / A,2026-03-13 08:00,40", "unit of 'speed'.*--column speed_kmh="),
        (
            "link_id,timestamp,mean_travel_time,median_travel_time / A,2026-03-13 08:00,900,840",
            "both 'mean_travel_time' and 'median_travel_time'.*--column travel_time=",
        ),
        ("timestamp,A,B / 2026-03-13 08:00,64.1,55.2", r"column per link.*'speed_mph=\*'"),
        ("700001,700002,700003 / 64.1,55.2,60.0", "column per link, but no times"),
        ("03/13/2026 08:05:00,A,4,101,64.2 / 03/13/2026 08:10:00,A,4,101,61.2", "by position"),
    ],
)
def test_what_could_mean_two_things_is_refused(base, stored, save, text, cure):
    with pytest.raises(tdroute.InvalidInput, match=f"table.csv.*{cure}"):
        base.record(save(text))
    assert stored(base, "measurement_history", "link_id") == []


def test_a_column_per_link_loads_given_the_unit(history, save):
    table = save("timestamp,A,B / 2026-03-13 08:00,36, / 2026-03-13 08:05,72,24")
    expected = [("A", "03-13 13:00:00", 600), ("A", "03-13 13:05:00", 300), ("B", "03-13 13:05:00", 900)]
    assert history(table, columns={"speed_kmh": "*"}) == expected


def test_a_column_per_time_of_day_gives_costs(base, save):
    table = save("link_id,name,00:00,01:00 / A,Elm Way,300,420")
    base.import_costs(table, options=tdroute.ReadOptions(columns={"travel_time": "*"}))
    assert base.route("n1", "n2", depart_at="2026-03-13 00:30").travel_time == pytest.approx(360)


def test_columns_by_position_keep_the_first_row(history, save):
    table = save("03/13/2026 08:00:00,A,4,N,36 / 03/13/2026 08:05:00,A,4,N,72")
    found = history(table, columns={"observed_at": "1", "link_id": "2", "speed_kmh": "5"})
    assert found == [("A", "03-13 13:00:00", 600), ("A", "03-13 13:05:00", 300)]


def test_the_report_names_what_was_used_and_ignored(base, save):
    table = save("tmc_code,measurement_tstamp,speed,confidence / A,2026-03-13T08:00:00Z,40,30")
    report = base.record(table, options=tdroute.ReadOptions(timezone="Europe/Paris"))
    used = "link_id from 'tmc_code', observed_at from 'measurement_tstamp', speed in mph"
    assert report.columns == [f"{table}: {used}"]
    assert f"{table}: ignored the columns 'confidence'" in report.notes
    assert any("--timezone changed nothing" in note for note in report.notes)


@pytest.mark.parametrize(
    ("column", "value", "option"),
    [
        ("travel_time", 5.5, "--time-unit min"),
        ("speed_kmh", 42, "--column speed_mph="),
        ("speed_mph", 70, "--column speed_kmh="),
        ("travel_time", 420, None),
        ("speed_kmh", 65, None),
    ],
)
def test_a_feed_is_held_against_free_flow(base, column, value, option):
    instants = [datetime(2026, 3, 13) + timedelta(minutes=step) for step in range(120)]
    notes = base.record(pl.DataFrame({"link_id": "A", "observed_at": instants, column: value})).notes
    warnings = [note for note in notes if note.startswith("warning: ")]
    assert [option in warning for warning in warnings] == ([True] if option else [])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, text in members.items():
            file.writestr(name, text.replace(" / ", "\n"))
    return path


def test_a_workbook_gives_the_sheet_that_fits(history, tmp_path):
    readings = [["March"], [], ["link_id", "date", "time", "travel_time"]]
    readings.append(["A", datetime(2026, 3, 13), time(8), timedelta(minutes=14)])
    assert history(workbook(tmp_path / "feed.xlsx", About=[["Exported on Friday"]], Data=readings)) == AT_EIGHT


def test_of_two_fitting_sheets_one_must_be_named(history, tmp_path):
    header = ["link_id", "observed_at", "travel_time"]
    book = workbook(
        tmp_path / "feed.xlsx", March=[header, ["A", "2026-03-13 08:00", 840]], April=[header, ["A", "?", 1]]
    )
    with pytest.raises(tdroute.InvalidInput, match=r"feed.xlsx/April', '.*feed.xlsx/March'"):
        history(book)
    with pytest.raises(tdroute.InvalidInput, match=r"feed.xlsx/April, line 2"):
        history(book / "April")
    assert history(book / "March") == AT_EIGHT


def test_parquet_keeps_its_zone(history, tmp_path):
    frame = pl.DataFrame({"link_id": "A", "observed_at": [datetime(2026, 3, 13, 14)], "travel_time": 840})
    frame.with_columns(pl.col("observed_at").dt.replace_time_zone("Europe/Paris")).write_parquet(tmp_path / "f.parquet")
    assert history(tmp_path / "f.parquet") == AT_EIGHT


def test_a_download_gives_its_table_and_writes_nothing_outside(history, tmp_path):
    members = {"Contents.txt": "This archive has readings.", "../export/Readings.csv": CLEAN, "__MACOSX/._x": "?"}
    assert history(archive(tmp_path / "download.zip", members)) == AT_EIGHT
    assert not (tmp_path.parent / "export").exists()


@pytest.mark.parametrize("name", ["feed.zip", "feed.xlsx", "feed.parquet"])
def test_a_file_that_is_cut_short_is_named(history, tmp_path, name):
    archive(tmp_path / "feed.zip", {"feed.csv": CLEAN})
    workbook(tmp_path / "feed.xlsx", Data=[["link_id"]])
    pl.DataFrame({"link_id": ["A"]}).write_parquet(tmp_path / "feed.parquet")
    path = tmp_path / name
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(tdroute.InvalidInput, match=name):
        history(path)


def test_an_archive_has_the_limit_of_any_packed_file(history, tmp_path, monkeypatch):
    monkeypatch.setattr("tdroute.formats.tables.files.archives.most_unpacked", lambda path: 20)
    with pytest.raises(tdroute.LimitExceeded, match="unpacks to over 20 bytes"):
        history(archive(tmp_path / "feed.zip", {"feed.csv": CLEAN}))


def test_a_dry_run_shows_the_rows_as_understood_and_stores_none(cli, sql, save):
    links = save(BASE, "base/links.csv").parent
    assert "300" in cli("import", "base", links, "--dry-run").out
    assert sql("SELECT count(*) FROM tdroute.network") == [(0,)]
    cli("import", "base", links, "--timezone", "America/Chicago")
    shown = cli("measure", "base", save("edge,date,hour,minutes,source / A,2026-03-13,8,14,loop"), "--dry-run")
    for expected in ("link_id from 'edge'", "in min", "'source'", "2026-03-13 08:00", "840"):
        assert expected in shown.out + shown.err
    assert sql("SELECT count(*) FROM tdroute.measurement_history") == [(0,)]
