"""Incidents over HTTP."""

import pytest

from tests.maps import Map
from tests.web.serving import AUTHORIZED, NIGHT, TOKEN, TOWN, coordinates, load_town, serving


@pytest.fixture
def town(db, tmp_path):
    town = load_town(db, tmp_path)
    with serving(db, token=TOKEN) as town.http:
        town.http.headers.update(AUTHORIZED)
        yield town


def test_an_incident_by_street_is_changed_and_ended(town):
    body = {"place": "High St", "between": ["West Lane", "East Lane"], "starts_at": NIGHT}
    added = town.http.post(f"{TOWN}/incidents", json=body).json()
    assert len(added["links"]) == 6
    path = f"{TOWN}/incidents/{added['id']}"
    assert town.http.patch(path, json={"note": "x"}, headers={"Authorization": ""}).status_code == 401
    assert len(town.http.patch(path, json={"direction": "eastbound"}).json()["links"]) == 3
    assert town.http.post(f"{path}/end", json={"at": "2026-03-05"}).json()["ends_at"].startswith("2026-03-05")
    assert town.http.post(f"{TOWN}/incidents", json={"place": "@11,1"}).status_code == 400


def test_a_feed_is_posted(town):
    def post(content):
        return town.http.post(f"{TOWN}/incidents/import?source=city", content=content)

    assert post("id,street\n7,East Lane\n").json()["added"] == 1
    refused = post('{"features": [')
    assert refused.status_code == 400
    assert refused.json()["message"].startswith("input, line 1")


def test_osrm_s_services_avoid_a_place(town):
    def seconds(service, **options):
        path = f"/{service}/v1/car/{coordinates(town, 'AD')}"
        answer = town.http.get(path, params={"depart_at": NIGHT, **options}).json()
        return answer["routes"][0]["duration"] if service == "route" else answer["durations"][0][1]

    avoided = {"avoid": [town.jammed, "East Lane"]}
    assert seconds("route") + 60 < seconds("route", **avoided) == pytest.approx(seconds("table", **avoided), abs=0.01)


def test_a_short_link_is_shown_with_its_stretch_of_street(db, tmp_path):
    ways = {
        "ABCDE": "name=Long Street",
        "AV": "name=First Cross",
        "DY": "name=Last Cross",
        "BW": "name=",
        "CX": "name=",
    }
    street = Map("ABCDE\nVWXY", ways).load(db, tmp_path, "town")
    links = street.route("AD").links
    street.network.record([(links[0], f"{NIGHT}:00", 50), (links[1], f"{NIGHT}:30", 30)])
    with serving(db) as http:
        stretch = http.get(f"{TOWN}/measurements", params={"link": links[1], "at": NIGHT}).json()["stretch"]
    assert (stretch["links"], stretch["between"]) == (links, ["First Cross", "Last Cross"])
    assert [round(each["travel_time"]) for each in stretch["measurements"]] == [72, 91]
