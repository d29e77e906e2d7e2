"""Processes, upgrades in place, and installations that are not whole."""

import os
import shutil
import subprocess
import sys
import textwrap

import pytest

from tests.helpers import ROOT

FORKING = """
    import multiprocessing, sys, tdroute

    def ask(own):
        network = (tdroute.connect(sys.argv[1]) if own else db).network("chain")
        try:
            return network.route("A", "B").travel_time
        except tdroute.TdrouteError as error:
            return len(network.incidents()), "get_context('spawn')" in str(error)

    db = tdroute.connect(sys.argv[1])
    for _ in range(2):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.map_async(ask, [True, False]).get(120))
        print(ask(False))
"""
CALLING_ACROSS_FILES = """
    import numpy as np
    from tdroute.solver.costs import building
    from tdroute.solver.stochastic import random_costs
    table = np.empty((1, 1), np.float32)
    none = np.zeros(0)
    certain = random_costs.Chances(np.zeros(2, int), none, np.zeros(1, int), none, none, np.zeros(1, bool), 1)
    random_costs.fill_least_times(building.constant_costs(np.array([5.0])), certain, 0.0, 60, table)
    print(table[0, 0], len(random_costs.fill_least_times.stats.cache_hits))
"""


def python(code, *arguments, cwd=None, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code), *arguments]
    return subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=True)


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, with nothing compiled."""
    shutil.copytree(ROOT / "tdroute", tmp_path / "tdroute", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def test_a_fork_works_before_the_first_question_and_names_the_cure_after_it(chain, url):
    assert python(FORKING, url).stdout.splitlines() == ["[600.0, 600.0]", "600.0", "[(0, True), (0, True)]", "600.0"]


def test_a_cached_kernel_follows_a_change_in_its_callee(installed):
    def run():
        return python(CALLING_ACROSS_FILES, cwd=installed, NUMBA_CACHE_DIR="").stdout.split()

    assert [run(), run()] == [["5.0", "0"], ["5.0", "1"]]
    callee = installed / "tdroute/solver/costs/cost_function.py"
    callee.write_text(callee.read_text().replace("return before + (", "return 100 + before + ("))
    assert run() == ["105.0", "0"]
    assert len(list(installed.rglob("random_costs.fill_least_times*.nbi"))) == 1


def test_kernels_work_and_warn_once_without_a_folder_to_write_to(installed):
    for package in (installed / "tdroute/solver").rglob("__init__.py"):
        blocked = package.with_name("__pycache__")
        blocked.touch()  # even root cannot make a folder where a file is
    done = python(
        CALLING_ACROSS_FILES,
        cwd=installed,
        **dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked)),
    )
    assert (done.stdout.split()[0], done.stderr.count("set NUMBA_CACHE_DIR")) == ("5.0", 1)


@pytest.mark.parametrize(
    ("failure", "said"),
    [
        ("ImportError('libexpat.so.1: cannot open shared object file')", "does not load: libexpat.so.1"),
        ("ModuleNotFoundError('No module named requests', name='requests')", "does not load: No module named requests"),
        ("ModuleNotFoundError('No module named osmium', name='osmium')", "needs the 'geo' extra"),
    ],
)
def test_a_failed_import_shows_its_cause(cli, tmp_path, monkeypatch, failure, said):
    (tmp_path / "osmium.py").write_text(f"raise {failure}")
    (tmp_path / "map.osm").write_text("<osm/>")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "osmium", raising=False)
    assert said in cli("import", "n", tmp_path / "map.osm", status=1).err
