"""The map and Leaflet Routing Machine, in headless Chromium."""

import shutil
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

import tdroute
from tests.helpers import ROOT
from tests.web.serving import MARKUP, NIGHT, RUSH, TOKEN, load_town, serving

pytestmark = pytest.mark.debian
QUIET = ("background-networking", "component-update", "sync", "quic")
FLAGS = ["--enable-unsafe-swiftshader", *(f"--disable-{feature}" for feature in QUIET)]
DELAYS = """[...new Set(map.querySourceFeatures('tdroute', {sourceLayer: 'roads'}).map(road => road.properties.delay))]
    .sort().join()"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)


@pytest.fixture
def page(browser):
    """It fails the test on a script error, a dialog, or a request that leaves this machine."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 760}), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.route(
        lambda url: urlsplit(url).hostname != "127.0.0.1",
        lambda route: (faults.append(route.request.url), route.abort()),
    )
    yield page
    page.close()
    assert not faults


def wait_for_delays(page, delays):
    for _ in range(900):
        if page.evaluate("window.map?.getSource?.('tdroute') ? true : false") and page.evaluate(DELAYS) == delays:
            return
        page.wait_for_timeout(100)
    pytest.fail(f"the map shows the delays {page.evaluate(DELAYS)}")


def pixel(page, town, mark):
    point = page.evaluate("place => map.project(place)", list(town.places[mark]))
    box = page.locator("#map").bounding_box()
    return box["x"] + point["x"], box["y"] + point["y"]


def test_the_map_asks_for_the_read_token_and_keeps_it_from_the_base_map(page, db, tmp_path):
    load_town(db, tmp_path)
    with serving(db) as other, serving(db, read_token="sésame", base_map=f"{other.base_url}{{z}}/{{x}}/{{y}}") as http:
        with page.expect_request(f"{other.base_url}**") as background:
            page.goto(f"{http.base_url}#at={NIGHT}")
            for token, problem in (("guess", "needs a token"), ("sésame", "does not know")):
                expect(page.get_by_role("alert")).to_contain_text(problem)
                page.get_by_label("Token for reading").fill(token)
                page.get_by_role("button", name="Open the map").click()
        wait_for_delays(page, "0")
        assert "authorization" not in background.value.headers and "same" not in page.url


def test_the_roads_can_be_coloured_by_their_booked_load(page, db, tmp_path):
    town = load_town(db, tmp_path)
    town.network.configure(guided_share=0.01, max_gap_seconds=0)
    nodes = town.route("AE", depart_at=NIGHT).nodes
    for number in range(3):
        town.network.book(number, nodes[0], nodes[-1], depart_at=NIGHT)
    with serving(db) as http:
        page.goto(f"{http.base_url}#at={NIGHT}Z")
        page.get_by_label("Colour the roads by").select_option("load")
        wait_for_delays(page, "0,4")


def test_a_dispatcher_asks_for_a_route_closes_a_road_and_sees_the_route_change(page, db, tmp_path):
    town = load_town(db, tmp_path)
    town.network.record([(town.jammed, NIGHT, 34)])
    with serving(db, token=TOKEN) as http:
        page.goto(f"{http.base_url}#at={NIGHT}Z")
        wait_for_delays(page, "0")
        expect(page.locator("#health")).to_contain_text("Feed silent")
        expect(page.locator("#health")).to_contain_text("not computed")
        for mark in "17":
            page.mouse.click(*pixel(page, town, mark))
        fastest = page.locator(".card").first
        expect(fastest).to_contain_text(MARKUP)
        expect(page.get_by_role("img", name="Travel time by departure")).to_be_visible()

        page.get_by_role("radio", name="Road").check()
        page.mouse.click(*pixel(page, town, "4"))
        expect(page.locator("#road h2").first).to_have_text(MARKUP)
        page.get_by_label("Note").fill(MARKUP)
        page.get_by_label("From", exact=True).fill(NIGHT)
        expect(page.locator("#closing-period")).to_contain_text("That begins in the past")
        for token, outcome in (("guess", "#problem"), (TOKEN, ".incident")):
            page.get_by_label("Token").fill(token)
            page.get_by_role("button", name="Close road").click()
            expect(page.locator(outcome)).to_be_visible()
        expect(page.locator(".incident")).to_contain_text(MARKUP)
        wait_for_delays(page, "0,5")
        page.get_by_role("radio", name="Route").check()
        expect(fastest).not_to_contain_text(MARKUP)

        page.mouse.move(*pixel(page, town, "7"))
        page.mouse.down()
        page.mouse.move(*pixel(page, town, "5"), steps=4)
        page.mouse.up()
        expect(fastest).to_contain_text("High Street, East Lane")
        town.network.recompute()
        expect(page.locator("#health")).not_to_contain_text("not computed")
        assert "sesame" not in page.url
        page.reload()
        expect(fastest).to_contain_text("High Street, East Lane")


def test_a_dispatcher_finds_a_street_draws_a_closure_previews_saves_extends_and_ends_it(page, db, tmp_path):
    town = load_town(db, tmp_path)
    town.network.set_trip("parcel", town.place("6"), town.place("8"))
    town.network.recompute()
    start, end = (",".join(map(str, town.places[mark])) for mark in "68")
    with serving(db, token=TOKEN) as http:
        page.goto(f"{http.base_url}#tool=closures&from={start}&to={end}")
        expect(page.locator("#dispatch")).to_contain_text("In force now")
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_role("button", name="Draw along a street").click()
        for mark in "FG":
            page.mouse.click(*pixel(page, town, mark))
        page.get_by_label("Until").fill("2098-05-06T17:00")
        page.get_by_role("button", name="Preview").click()
        for words in ("Closes Low Street", "The route takes", "parcel takes"):
            expect(page.locator("#effects")).to_contain_text(words)
        assert town.network.incidents() == []
        page.get_by_role("button", name="Close road").click()
        listed = page.locator("#dispatch .incident")
        expect(listed).to_contain_text("Low Street")
        expect(listed).to_contain_text("6 May 2098 17:00")

        page.get_by_role("button", name="Extend").click()
        page.get_by_label("Until").fill("2098-05-07T17:00")
        page.get_by_role("button", name="Save").click()
        expect(listed).to_contain_text("7 May 2098 17:00")
        page.get_by_role("button", name="Reopen").click()
        expect(listed).to_have_count(0)
        assert (len(town.network.incidents()), town.passes("FG", depart_at="now")) == (1, "FG")

        page.get_by_role("button", name="Draw an area").click()
        for mark in "263":
            page.mouse.click(*pixel(page, town, mark))
        page.get_by_label("From", exact=True).fill("2098-01-01T00:00")
        page.get_by_label("Until").fill("")
        page.get_by_role("button", name="Close area").click()
        expect(page.locator("#dispatch")).to_contain_text("Planned (1)")

        page.get_by_role("searchbox").fill("east & low")
        page.get_by_role("button", name="East Lane & Low Street").click()
        page.wait_for_url(lambda url: "map=16.50" in url)
        assert page.evaluate("map.getCenter().lng") == pytest.approx(town.places["H"][0], abs=1e-4)


def test_a_dispatcher_sees_unusual_roads_late_trips_and_both_directions_of_a_closure(page, db, tmp_path):
    town, now = load_town(db, tmp_path), datetime.now(UTC)
    (slow,) = town.route("DH").links
    town.network.record([(slow, now - timedelta(seconds=ago), 600 + ago) for ago in (20, 10)])
    town.network.set_trip("order-7", town.place("1"), town.place("6"), arrive_by=now)
    for ends in ("EF", "FE"):
        town.network.add_incident(town.route(ends).links[0], starts_at=RUSH.replace("08", "09"))
    town.network.recompute()
    with serving(db, token=TOKEN) as http:
        page.goto(f"{http.base_url}#tool=closures&colours=usual")
        wait_for_delays(page, "0,4,5")
        expect(page.locator("#dispatch")).to_contain_text("those who have a token")
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_label("Token").blur()
        expect(page.locator("#dispatch")).to_contain_text("order-7")
        page.get_by_role("button", name="Reopen").first.click()
        wait_for_delays(page, "0,4")
        page.get_by_role("button", name="East Lane").click()
        page.wait_for_function("() => Math.abs(map.getCenter().lng - 10.018) < 1e-4")


def test_a_phone_s_width_and_the_keyboard_are_enough(page, http, town):
    page.set_viewport_size({"width": 360, "height": 720})
    page.goto(f"{http.base_url}#network=town&at=2026-03-04T06:00Z&map=14/0.005/10.006")
    wait_for_delays(page, "0")
    expect(page.get_by_label("Date and time")).to_be_visible()
    page.get_by_role("slider").press("End")
    expect(page.locator("#time")).to_have_text("Wed 12:00")
    page.get_by_role("slider").fill("120")
    wait_for_delays(page, "0,4")
    page.get_by_role("radio", name="Route").focus()
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    page.locator("canvas").press("Enter")
    expect(page.locator("#reach")).to_contain_text("Leaving at 08:00")
    assert parse_qs(urlsplit(page.url).fragment)["centre"] == ["10.00600,0.00500"]
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_base_map_is_asked_for_and_the_roads_do_without_it(page, web_db, http):
    for base_map in ("missing/{z}/{x}/{y}.png", "missing/style.json"):
        with serving(web_db, default="town", base_map=f"{http.base_url}{base_map}") as other:
            with page.expect_request(lambda request: "/missing/" in request.url):
                page.goto(f"{other.base_url}#at={NIGHT}Z")
            wait_for_delays(page, "0")


def test_leaflet_routing_machine(page, http, town):
    page.goto(f"{http.base_url}health")
    for script in ("leaflet/dist/leaflet.js", "leaflet-routing-machine/dist/leaflet-routing-machine.js"):
        page.add_script_tag(path=ROOT / "tests/web/node_modules" / script)
    page.evaluate(
        """([serviceUrl, places]) => {
            const area = document.body.appendChild(document.createElement("div"));
            area.style.height = "500px";
            const waypoints = places.map(([lon, lat]) => L.latLng(lat, lon));
            L.Routing.control({ waypoints, serviceUrl, createMarker: () => null }).addTo(L.map(area));
        }""",
        [f"{http.base_url}depart_at/{RUSH}/route/v1", [town.places[mark] for mark in "65"]],
    )
    request = page.locator(".leaflet-routing-alt").first
    for words in ("Low Street, East Lane", "Head east on Low Street", "left onto East Lane", "You have arrived"):
        expect(request).to_contain_text(words)


def test_a_round_is_drawn_with_its_stops_and_their_etas(page, db, tmp_path):
    town = load_town(db, tmp_path)
    stops = [
        tdroute.Stop(town.place("2"), 300, stop_id=MARKUP),
        tdroute.Stop(town.place("5"), 300, closes_at="03:02"),
        tdroute.Stop(town.place("7"), 300, opens_at="03:30"),
    ]
    town.network.set_trip("van-1", town.place("1"), town.place("6"), via=stops, depart_at=NIGHT)
    town.network.recompute(NIGHT)
    with serving(db, token=TOKEN) as http:
        page.goto(f"{http.base_url}#at={NIGHT}Z&tool=closures")
        page.get_by_label("Token", exact=True).fill(TOKEN)
        page.get_by_label("Token", exact=True).blur()
        page.get_by_role("button", name="0 of 3 stops served, 1 will be late").click()
        expect(page.locator("#map .stop")).to_have_count(3)
        expect(page.locator("#map .stop.late")).to_contain_text("03:06, 4 min 46 s late")
        expect(page.locator("#dispatch")).to_contain_text(f"1. {MARKUP}: 03:00")
