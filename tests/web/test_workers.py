"""A server of several processes is one server."""

import asyncio
import re
import signal
import tempfile
from contextlib import ExitStack

import httpx
import psutil
import pytest

from tdroute.model.cancellation import Cancelled
from tdroute.web import limits
from tdroute.web.admission.queues import Queues
from tdroute.web.admission.tallies import Tallies
from tdroute.web.problems import Refusal
from tests.helpers import eventually
from tests.web.serving import AUTHORIZED, NIGHT, TOKEN, client_for, coordinates, load_town


@pytest.fixture
def server(db, tmp_path, spawn, monkeypatch):
    monkeypatch.setenv("TDROUTE_API_TOKEN", TOKEN)
    town = load_town(db, tmp_path)
    process = spawn("serve", "--port", 0, "--workers", 2)
    eventually(lambda: "Ready" in process.log.read_text() or process.poll())
    process.town, process.address = town, process.log.read_text().split()[2]
    return process


def client_of(server):
    return client_for(server.address)


def metric(server, name):
    with client_of(server) as http:
        return sum(map(float, re.findall(rf"^{name}\S* (.*)", http.get("/metrics").text, re.MULTILINE)))


def workers_of(server):
    return [child for child in psutil.Process(server.pid).children() if "spawn_main" in " ".join(child.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def a_client_for_each_worker(server, stack):
    clients, workers = [], workers_of(server)
    for paused in workers:
        paused.suspend()
        try:
            clients.append(stack.enter_context(client_of(server)))
            clients[-1].get("/health")
        finally:
            paused.resume()
    return clients


def test_workers_share_writes_and_counts_and_outlive_each_other(server):
    assert metric(server, "tdroute_http_workers") == 2
    route = f"/route/v1/town/{coordinates(server.town, '13')}?depart_at={NIGHT}"
    with ExitStack() as stack:
        writer, reader = a_client_for_each_worker(server, stack)
        durations = []
        for seconds in (40, 45, 50):
            incident = {"link": server.town.jammed, "starts_at": "2026-03-04T00:00", "travel_time": seconds}
            writer.post("/api/networks/town/incidents", json=incident, headers=AUTHORIZED).raise_for_status()
            durations.append(reader.get(route).json()["routes"][0]["duration"])
        assert [each - durations[0] for each in durations] == pytest.approx([0, 5, 10], abs=0.01)
        for http in (writer, reader):
            page = http.get("/metrics").text
            assert 'tdroute_http_requests_total{service="route",status="200"} 3.0' in page
            assert 'tdroute_http_seconds_count{service="api"} 3.0' in page
            assert re.findall(r'process_cpu_seconds_total{worker="(\d)"}', page) == ["0", "1"]

    victim, survivor = workers_of(server)
    victim.kill()
    eventually(lambda: "starting another" in server.log.read_text())
    with client_of(server) as http:
        assert http.get(route).status_code == 200
    eventually(lambda: metric(server, "tdroute_http_workers") == 2)
    assert metric(server, "tdroute_http_requests_total") == 7
    workers = workers_of(server)
    assert len(workers) == 2 and survivor in workers

    server.send_signal(signal.SIGTERM)
    assert server.wait(60) == 0
    assert all(map(has_ended, workers))
    assert server.log.read_text().count("Ready.") == 1 and "Traceback" not in server.log.read_text()


def test_workers_end_with_a_killed_parent(server):
    children = psutil.Process(server.pid).children()
    assert len(children) >= 2
    server.kill()
    eventually(lambda: all(map(has_ended, children)))
    with pytest.raises(httpx.ConnectError), client_of(server) as http:
        http.get("/health")


@pytest.fixture
def tallies():
    """Of two workers."""
    with tempfile.TemporaryFile() as file:
        yield [Tallies(2, own, file.fileno()) for own in (0, 1)]


async def waiting_at(queue):
    task = asyncio.create_task(queue.enter(None, 60))
    await asyncio.sleep(0)
    return task


def test_places_and_the_length_of_a_queue_hold_for_all_workers_together(tallies, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_REQUESTS", 2)

    async def scenario():
        first, second = (Queues(each).heavy for each in tallies)
        for _ in range(limits.WORKING_HEAVY):
            await first.enter(None, 60)
        earlier, later = await waiting_at(second), await waiting_at(first)
        assert not (earlier.done() or later.done())
        with pytest.raises(Refusal, match="too many heavy questions"):
            await second.enter(None, 60)
        first.leave()
        await earlier
        assert not later.done()
        second.leave()
        await later

    asyncio.run(scenario())


def test_the_places_of_a_dead_worker_are_free_again(tallies):
    async def scenario():
        dying, living = (Queues(each).writes for each in tallies)
        for _ in range(limits.WORKING_WRITES):
            await dying.enter(None, 60)
        with pytest.raises(Cancelled):
            await living.enter(None, 0.02)
        waiting = await waiting_at(living)
        tallies[1].forget(0)
        await waiting

    asyncio.run(scenario())
