"""Who is let in, and that no client can keep the others out."""

import asyncio
import json
import re
import socket
import threading
from contextlib import ExitStack, suppress
from http.client import parse_headers

import pytest

from tdroute.loaded import cache
from tdroute.loaded.cache import NetworkCache
from tdroute.model import cancellation
from tdroute.service.web import osrm_answers
from tdroute.web import limits
from tdroute.web.admission import connections
from tdroute.web.osrm.batches import Batches
from tests.helpers import eventually
from tests.web.serving import AUTHORIZED, NIGHT, RUSH, TOKEN, TOWN, coordinates, serving

NEAREST, AREA = "/nearest/v1/town/10,0", "/isochrone/v1/town/10,0?contours_meters=500"
UPLOAD = f"POST {TOWN}/positions HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: 1000\r\n"
HALF_AN_UPLOAD = f"{UPLOAD}Authorization: Bearer {TOKEN}\r\n\r\n[{{"


@pytest.fixture
def http(web_db, town):
    with serving(web_db, token=TOKEN) as client:
        yield client


@pytest.fixture
def send(http):
    """Opens a connection, and sends some text."""

    def open_and_send(text):
        connection = stack.enter_context(socket.create_connection(("127.0.0.1", http.base_url.port), timeout=60))
        connection.sendall(text.encode())
        return connection

    with ExitStack() as stack:
        yield open_and_send


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connections, "_TICK_SECONDS", 0.02)
    monkeypatch.setattr(limits, "STALL_SECONDS", 0.4)


@pytest.fixture
def hold(monkeypatch, http):
    """Makes a service wait before it works, until the test ends or calls `release`. Lists the calls that began."""
    released, begun = threading.Event(), []

    def patch(name):
        service = getattr(osrm_answers, name)

        def held(*arguments):
            begun.append(name)
            while not released.wait(0.01):
                cancellation.stop_if_cancelled()
            return service(*arguments)

        monkeypatch.setattr(osrm_answers, name, held)
        return begun

    patch.release = released.set
    yield patch
    released.set()


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n"


def metric(http, name):
    return sum(map(float, re.findall(rf"^tdroute_http_{name}\S* (.*)", http.get("/metrics").text, re.MULTILINE)))


def is_closed(connection):
    with suppress(ConnectionResetError):
        while connection.recv(2**16):
            pass
    return True


def test_the_token_is_checked_before_the_body(send):
    assert send(f"{UPLOAD}\r\n[{{").recv(12) == b"HTTP/1.1 401"


def test_every_write_needs_the_token(http):
    paths = http.get("/openapi.json").json()["paths"]
    writes = [(method, path) for path, methods in paths.items() for method in methods if method != "get"]
    assert {http.request(method, path).status_code for method, path in writes} == {401}


def test_stalled_uploads_hold_no_place(http, send):
    for _ in range(150):
        send(HALF_AN_UPLOAD)
    assert http.get(NEAREST).status_code == 200
    assert http.post(f"{TOWN}/positions", json=[], headers=AUTHORIZED).status_code == 200


@pytest.mark.parametrize(
    "text",
    ["", "GET / HTTP/1.1\r\nHo", get("/health") + "GET", HALF_AN_UPLOAD, f"{UPLOAD}\r\n["],
    ids=["nothing", "half a head", "half a second head", "half a body", "half a refused body"],
)
def test_a_stalled_connection_is_closed(impatient, send, text):
    assert is_closed(send(text))


@pytest.mark.parametrize(("start", "limit"), [("GET /", "STALL_SECONDS"), (HALF_AN_UPLOAD, "TRANSFER_SECONDS")])
def test_a_trickle_does_not_keep_a_connection_open(impatient, send, monkeypatch, start, limit):
    monkeypatch.setattr(limits, "STALL_SECONDS", 600)
    monkeypatch.setattr(limits, limit, 0.4)
    connection = send(start)
    with pytest.raises(ConnectionError):
        eventually(lambda: connection.sendall(b"x"), seconds=15)


def test_a_client_that_reads_nothing_holds_no_place_and_is_closed(impatient, http, send):
    connection = send(get("/static/maplibre-gl.js") * 40)
    with pytest.raises(ConnectionError):
        eventually(lambda: connection.sendall(b"G"))
    assert metric(http, "open") == 0


def test_a_slow_answer_is_no_stall(impatient, send, hold):
    hold("nearest")
    waiting = send(get(NEAREST))
    assert is_closed(send("")) and is_closed(send(""))
    hold.release()
    assert waiting.recv(12) == b"HTTP/1.1 200"


def test_idle_connections_make_way_for_a_new_one(http, send, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 1)
    monkeypatch.setattr(limits, "STALL_SECONDS", 600)
    idle = send("")
    assert http.get(NEAREST).status_code == 200 and is_closed(idle)


def test_abandoned_questions_stop_or_never_begin(http, send, hold):
    begun = hold("isodistances")
    clients = [send(get(AREA)) for _ in range(limits.WORKING_HEAVY)]
    eventually(lambda: len(begun) == limits.WORKING_HEAVY)
    queued = [send(get(AREA)) for _ in range(10)]
    eventually(lambda: metric(http, "open") == len(clients) + len(queued))
    for leaving, left_open in ((queued, len(clients)), (clients, 0)):
        for client in leaving:
            client.close()
        eventually(lambda left_open=left_open: metric(http, "open") == left_open)
    assert (len(begun), metric(http, "dropped_total")) == (len(clients), len(clients) + len(queued))


@pytest.mark.parametrize("question", ["isochrones", "matrix", "departures", "route", "alternatives"])
def test_long_work_looks_whether_it_is_still_wanted(town, question):
    start, middle, end = map(town.place, "168")
    ask = {
        "isochrones": lambda: town.network.isochrones(start, [30, 60]),
        "matrix": lambda: town.network.matrix([start] * 64, [end]),
        "departures": lambda: town.network.departures(start, end, NIGHT, RUSH),
        "route": lambda: town.network.route(start, end, via=[middle]),
        "alternatives": lambda: town.network.alternatives(start, end, 3),
    }[question]
    first_look = iter([question != "alternatives"])  # the others must look again after they have begun
    mark = cancellation.is_wanted.set(lambda: next(first_look, False))
    try:
        with pytest.raises(cancellation.Cancelled):
            ask()
    finally:
        cancellation.is_wanted.reset(mark)


def test_a_question_has_a_time_limit(web_db, hold):
    hold("nearest")
    with serving(web_db, time_limit=0.1) as http:
        reply = http.get(NEAREST)
    assert (reply.status_code, reply.json()["code"]) == (503, "Timeout")


def test_heavy_questions_queue_among_themselves(http, town, send, hold, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_REQUESTS", 0)
    begun = hold("isodistances")
    for _ in range(limits.WORKING_HEAVY):
        send(get(AREA))
    eventually(lambda: len(begun) == limits.WORKING_HEAVY)
    two, many = coordinates(town, "13"), coordinates(town, "13" * 6)
    heavy = [f"/{service}/v1/town/{many}" for service in ("route", "table", "match")]
    heavy += [
        f"/route/v1/town/{two}?alternatives=2",
        f"/table/v1/town/{two}?sources=0{';0' * 20}",
        f"{TOWN}/departures",
    ]
    heavy += [f"/depart_at/{NIGHT}{AREA}", f"/table/v1/town/polyline({'?' * 24})"]
    short = [f"/route/v1/town/{two}", f"/table/v1/town/{two}", NEAREST, "/tiles/0/0/0?network=town", "/health"]
    statuses = {path: http.get(path).status_code for path in heavy + short}
    assert statuses == dict.fromkeys(heavy, 503) | dict.fromkeys(short, 200)
    assert http.post("/table/v1/town", content=json.dumps({"coordinates": [[10, 0]] * 12})).status_code == 503
    assert http.post(f"{TOWN}/positions", json=[], headers=AUTHORIZED).status_code == 200


def test_health_fails_while_no_short_question_gets_through(impatient, http, send, hold):
    hold("nearest")
    for _ in range(limits.WORKING_REQUESTS):
        send(get(NEAREST))
    eventually(lambda: http.get("/health").status_code == 503)
    hold.release()
    eventually(lambda: http.get("/health").status_code == 200)


def test_with_a_read_token_only_the_page_and_health_are_open(web_db, town):
    origin = {"Origin": "http://127.0.0.1:1"}
    with serving(web_db, token=TOKEN, read_token="look", origins=[origin["Origin"]]) as http:
        reading = {"Authorization": "Bearer look"}
        described = http.get("/openapi.json", headers=reading).json()["paths"]
        paths = [path for path, methods in described.items() if "get" in methods]
        paths += [
            "/",
            "/static/main.js",
            "/map.json",
            "/vehicles.json",
            "/tiles/0/0/0",
            f"/depart_at/{NIGHT}{TOWN}/trips",
        ]
        for method in ("GET", "HEAD"):
            open_paths = {path for path in paths if http.request(method, path).status_code != 401}
            assert open_paths == {"/", "/static/main.js", "/health"}
        assert http.post("/route/v1/town", json={}).status_code == 401
        for headers in (reading, AUTHORIZED):
            assert http.get(NEAREST, headers=headers).status_code == 200
        for form in (f"{NEAREST}?access_token={{}}", f"/access_token/{{}}/depart_at/{NIGHT}{AREA}"):
            assert [http.get(form.format(token)).status_code for token in ("look", "guess", TOKEN)] == [200, 401, 401]
        assert http.post(f"{TOWN}/positions", json=[], headers=reading).status_code == 401
        preflight = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "authorization"}
        assert http.options(NEAREST, headers=origin | preflight).status_code == 200


def test_only_the_allowed_hosts_are_answered(web_db, http):
    allowed = ["maps.example", "MAPS.example.:8080", "a.fleet.example", "localhost:1", "[::1]:80"]
    refused = ["other.example", "maps.example.other.example", "myfleet.example", ""]
    with serving(web_db, hosts=["maps.example", "*.fleet.example"]) as strict:
        statuses = [strict.get("/api/networks", headers={"Host": host}).status_code for host in allowed + refused]
        assert statuses == [200] * len(allowed) + [400] * len(refused)
        assert strict.get("/health", headers={"Host": refused[0]}).status_code == 200
    assert http.get("/api/networks", headers={"Host": refused[0]}).status_code == 200


def replies_on(connection, count):
    """The status and the body of each."""
    stream, found = connection.makefile("rb"), []
    for _ in range(count):
        status, headers = int(stream.readline().split()[1]), parse_headers(stream)
        found.append((status, stream.read(int(headers["Content-Length"]))))
    return found


@pytest.mark.parametrize(
    "body", ["Content-Length: 2\r\n\r\n[]", "Transfer-Encoding: chunked\r\n\r\n2\r\n[]\r\n0\r\nX: y\r\n\r\n"]
)
def test_an_offer_to_upgrade_is_ignored(send, body):
    """Java's client makes it with each request."""
    head = f"POST {TOWN}/positions HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n"
    offer = f"Authorization: Bearer {TOKEN}\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\n"
    (status, stored), _, (last, _) = replies_on(send((head + offer + body) * 2 + get(NEAREST)), 3)
    assert (status, json.loads(stored)["stored"], last) == (200, 0, 200)


def test_a_url_may_be_long_but_not_endless(send):
    long, too_long = (get(f"{NEAREST}?hints={'a' * size}") for size in (100_000, limits.HEAD_BYTES))
    assert [status for status, _ in replies_on(send(long + too_long), 2)] == [200, 400]
    endless = send("GET /")
    with pytest.raises(ConnectionError):
        for _ in range(1000):
            endless.sendall(b"a" * 2**16)


def test_requests_cannot_pile_up_on_one_connection(send, hold, monkeypatch):
    monkeypatch.setattr(limits, "PIPELINED_REQUESTS", 5)
    hold("nearest")
    assert send(get(NEAREST) * 10).recv(12) == b"HTTP/1.1 400"


@pytest.mark.parametrize(
    "head", ["GET /health HTTP/1.1", "GET /health HTTP/1.1\r\nHost: x\r\nHost: y", "CONNECT x:1 HTTP/1.1\r\nHost: x"]
)
def test_a_malformed_head_is_refused(send, head):
    assert send(f"{head}\r\n\r\n").recv(12) == b"HTTP/1.1 400"


def test_a_slow_question_does_not_hold_up_those_that_came_with_it():
    released = threading.Event()

    async def scenario():
        batches = Batches(3)
        before, slow, after = (batches.run(work) for work in (lambda: 1, released.wait, lambda: 1 / 0))
        try:
            assert await before == 1
            with pytest.raises(ZeroDivisionError):
                await after
            assert not slow.done()
        finally:
            released.set()
        assert await slow

    asyncio.run(asyncio.wait_for(scenario(), 60))


def test_waiting_questions_share_a_check_for_changes(http, send, hold, monkeypatch):
    begun, checks = hold("nearest"), []
    clients = [send(get(NEAREST)) for _ in range(20)]
    eventually(lambda: len(begun) == limits.WORKING_REQUESTS and metric(http, "open") == len(clients))
    is_quiet = NetworkCache._nothing_was_committed
    monkeypatch.setattr(NetworkCache, "_nothing_was_committed", lambda own: checks.append(own) or is_quiet(own))
    monkeypatch.setattr(cache, "_PATIENCE_SECONDS", 600)
    hold.release()
    assert {client.recv(12) for client in clients} == {b"HTTP/1.1 200"}
    assert len(checks) == 1
