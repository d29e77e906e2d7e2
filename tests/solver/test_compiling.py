"""All is compiled ahead. Beside these tests, each of the others watches for a late call; see `late_calls`."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np

from tdroute.service.compiling import kernels, signatures
from tdroute.solver.geometry import nearest_roads
from tests import compiling
from tests.helpers import ROOT

NEW_KERNELS = """
import numpy as np
from tdroute.model.arrays import Floats
from tdroute.solver.runtime.compiled import allocating, inlined

@inlined
def _twice(number: float) -> float:
    return 2 * number

@allocating
def _first_twice(numbers: Floats) -> float:
    return _twice(numbers[0])

@allocating
def _last_twice(numbers: Floats, place: int) -> float:
    return _twice(numbers[place])

def both():
    return _first_twice(np.arange(1.0, 4)) + _last_twice(np.arange(1.0, 4), 2)
"""
AS_A_SERVER = """
from numba.core.dispatcher import Dispatcher
from tdroute.service.compiling.ahead import load_kernels
load_kernels()
del Dispatcher.compile
from tdroute.solver.new import both
print(both())
"""


def test_compile_finds_new_kernels_and_needs_no_database(all_compiled, tmp_path):
    shutil.copytree(ROOT / "tdroute", tmp_path / "tdroute")
    if os.environ.get("NUMBA_CACHE_DIR"):  # there, the folders are named after the sources' paths
        for kernel in compiling.compiled_ahead():
            package = (tmp_path / kernel.__module__.replace(".", "/")).parent
            shutil.copytree(kernels.folder_of(kernel), package / "__pycache__", dirs_exist_ok=True)
    (tmp_path / "tdroute/solver/new.py").write_text(NEW_KERNELS)
    environment = os.environ | {"TDROUTE_DATABASE_URL": "not a URL", "NUMBA_CACHE_DIR": "", "PYTHONPATH": ""}

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True, check=True
        ).stdout

    printed = python("-m", "tdroute", "compile", "--timings")
    assert "2 were new" in printed and "tdroute.solver.new._last_twice" in printed
    assert python("-c", AS_A_SERVER) == "8.0\n"


def test_a_call_with_other_types_is_noticed():
    links, frozen = np.arange(3), np.arange(3)
    frozen.flags.writeable = False
    assert not list(compiling.faults(nearest_roads.any_among, (links, links, links)))
    (fault,) = compiling.faults(nearest_roads.any_among, (links, frozen, links))
    assert fault.startswith("any_among.link_column is readonly array")


def test_the_list_of_axes_names_nothing_that_is_gone():
    def names_in(owner):
        for name, kind in signatures.parts_of(owner).items():
            yield name
            if hasattr(kind, "instance_class"):
                yield from names_in(kind.instance_class)

    assert signatures.AXES.keys() <= {name for each in compiling.compiled_ahead() for name in names_in(each.py_func)}


def test_the_scheduler_is_ready_before_its_first_cycle(chain, spawn):
    scheduler = spawn("run", "--cycles", 1, "--json")
    assert scheduler.wait(120) == 0
    assert json.loads(scheduler.log.read_text().splitlines()[0])["message"] == "ready"
