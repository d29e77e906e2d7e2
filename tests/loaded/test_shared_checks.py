"""Questions that wait together share one check for changes, but never one that may have missed a write."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import tdroute
from tdroute.loaded import cache
from tdroute.model.arrival import arrived_at
from tests.helpers import at, eventually


class Checks:
    """Counts a network's round trips, and can hold back their answers."""

    def __init__(self, network, monkeypatch):
        self.count, self.may_answer, self._ask = 0, threading.Event(), network._server.quick_row
        self.may_answer.set()
        monkeypatch.setattr(network._server, "quick_row", self._counted)

    def _counted(self, *arguments):
        row = self._ask(*arguments)
        self.count += 1
        self.may_answer.wait()
        return row


@pytest.fixture
def checks(chain, monkeypatch):
    chain.route("A", "B", depart_at=at("03:00"))
    monkeypatch.setattr(cache, "_CALM_SECONDS", 0)  # so that each check is one round trip
    chain.route("A", "B", depart_at=at("03:00"))
    found = Checks(chain, monkeypatch)
    yield found
    found.may_answer.set()


def ask(network, arrival):
    mark = arrived_at.set(arrival)
    try:
        return network.route("A", "B", depart_at=at("03:00")).travel_time
    finally:
        arrived_at.reset(mark)


def test_questions_that_waited_together_share_a_check(chain, checks, monkeypatch):
    monkeypatch.setattr(cache, "_PATIENCE_SECONDS", 600)
    arrival = time.perf_counter()
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(ask, [chain] * 20, [arrival] * 20)) == [600] * 20
    assert checks.count == 1
    ask(chain, time.perf_counter())
    ask(chain, None)
    assert checks.count == 3


def test_a_check_that_began_before_a_question_arrived_does_not_count_for_it(chain, url, checks, monkeypatch):
    monkeypatch.setattr(cache, "_PATIENCE_SECONDS", 600)
    checks.may_answer.clear()
    with ThreadPoolExecutor(2) as threads:
        before = threads.submit(ask, chain, time.perf_counter())
        eventually(lambda: checks.count == 1)
        with tdroute.connect(url) as other:
            other.network("chain").add_incident("ab", starts_at=at("00:00"), travel_time=900)
        after = threads.submit(ask, chain, time.perf_counter())
        checks.may_answer.set()
        assert before.result() in (600, 900)
        assert after.result() == 900


def test_a_check_that_hangs_holds_up_no_other(chain, checks):
    checks.may_answer.clear()
    with ThreadPoolExecutor(2) as threads:
        asked = [threads.submit(ask, chain, None) for _ in range(2)]
        try:
            eventually(lambda: checks.count == 2)
        finally:
            checks.may_answer.set()
    assert [each.result() for each in asked] == [600, 600]
