"""The files that a machine keeps of large networks."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import tdroute
from tdroute.loaded.costs import cost_source
from tdroute.repository.roads import road_tables
from tests.helpers import LINKS, POINTS, at

pytestmark = pytest.mark.usefixtures("all_large")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TDROUTE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def reads(monkeypatch):
    """What is read from the database in place of a file."""
    made, load, read_week = [], road_tables.load, cost_source.Stored._read_week
    monkeypatch.setattr(road_tables, "load", lambda *given: made.append("roads") or load(*given))
    monkeypatch.setattr(cost_source.Stored, "_read_week", lambda self: made.append("week") or read_week(self))
    return made


def files(cache):
    return sorted(path for path in cache.iterdir() if path.suffix != ".lock")


def in_a_new_process(url, **options):
    with tdroute.connect(url) as db:
        return db.network("chain").route("A", "C", depart_at=at("07:55"), **options).travel_time


def test_an_import_prepares_all_that_a_question_needs(chain, url, reads, cache):
    assert (in_a_new_process(url), reads, len(files(cache))) == (900, [], 2)


def test_of_processes_that_start_together_one_prepares(chain, url, reads, cache):
    for path in files(cache):
        path.unlink()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(in_a_new_process, [url] * 4)) == [900] * 4
    assert reads == ["roads", "week"]


def test_a_change_made_on_another_machine_is_never_missed(db, chain, url, folder, cache, monkeypatch, reads):
    def elsewhere(change, *arguments, **options):
        with monkeypatch.context() as patch, tdroute.connect(url) as other:
            patch.setenv("TDROUTE_CACHE", str(cache.with_name("elsewhere")))
            change(other, *arguments, **options)
        reads.clear()

    costs = folder(costs=POINTS + "bc,00:00,70") / "costs.csv"
    elsewhere(lambda other: other.network("chain").import_costs(costs))
    assert (in_a_new_process(url), reads) == (670, ["week"])
    elsewhere(lambda other: other.network("chain").configure(alpha=0.9))
    assert (in_a_new_process(url), reads) == (670, [])
    elsewhere(tdroute.Database.import_network, "chain", folder(links=LINKS + "ab,A,B,1 bc,B,C,2"), replace=True)
    assert (in_a_new_process(url), reads) == (3, ["roads", "week"])
    assert len(files(cache)) == 2
    db.drop_network("chain")
    assert list(cache.iterdir()) == []


def test_a_subnetwork_that_is_defined_anew_gets_new_files(db, folder, url):
    network = db.import_network("chain", folder(links=LINKS + "fast,A,C,10 slow,A,C,20"))
    for link, seconds in (("fast", 10), ("slow", 20)):
        network.add_subnetwork("part", links=[link])
        assert in_a_new_process(url, subnetwork="part") == seconds
        network.drop_subnetwork("part")


def test_a_network_of_the_same_name_in_another_database_has_its_own(chain, url, empty_url, folder):
    with tdroute.connect(empty_url) as other:
        other.import_network("chain", folder(links=LINKS + "ab,A,B,1 bc,B,C,2"))
    assert (in_a_new_process(url), in_a_new_process(empty_url)) == (900, 3)


def cut_short(path, other):
    path.write_bytes(path.read_bytes()[:-100])


def emptied(path, other):
    path.write_bytes(b"")


def without_its_middle(path, other):
    content = path.read_bytes()
    path.write_bytes(content[:100] + content[200:])


def replaced_by_another(path, other):
    path.write_bytes(other)


def open_to_others(path, other):
    path.chmod(0o666)


@pytest.mark.parametrize("damage", [cut_short, emptied, without_its_middle, replaced_by_another, open_to_others])
def test_a_torn_or_foreign_file_is_made_again(chain, url, reads, cache, damage):
    paths = files(cache)
    for path, other in zip(paths, [path.read_bytes() for path in reversed(paths)], strict=True):
        damage(path, other)
    assert [in_a_new_process(url), in_a_new_process(url)] == [900, 900]
    assert reads == ["roads", "week"]


def test_no_folder_is_needed(chain, url, monkeypatch, tmp_path):
    (tmp_path / "a file").touch()  # even root cannot make a folder there
    monkeypatch.setenv("TDROUTE_CACHE", str(tmp_path / "a file"))
    assert in_a_new_process(url) == 900


def test_files_that_nobody_uses_go_in_the_end_and_other_files_stay(db, chain, folder, cache):
    (cache / "notes.txt").touch()
    for path in cache.iterdir():
        os.utime(path, (0, 0))
    old = set(files(cache))
    db.import_network("other", folder(links=LINKS + "ab,A,B,1"))
    assert old & set(files(cache)) == {cache / "notes.txt"}
