"""Runs every command, query and program in the README and the docs, and checks what they point to."""

import importlib
import os
import re
import shlex
import subprocess
import sys
import uuid
from pathlib import Path

import polars as pl
import pytest

from tdroute.repository.embedded import binaries
from tests import servers
from tests.helpers import ROOT, free_port

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# Commands that need more than a database, and what runs them.
RUN_ELSEWHERE = {
    "make demo": ".ci/installs",
    "make test": ".ci/run",
    "python -m benchmarks.": "tests/project/test_benchmarks.py",
    "dask ": "tests/scheduler/test_cluster.py",
    "tdroute run --cluster": "tests/scheduler/test_cluster.py",
    "tdroute experiment --plot": "tests/evaluation/test_experiment.py",
    "tdroute experiment --share": "tests/evaluation/test_experiment.py",
}


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def samples(shared, tmp_path_factory):
    """The files that the docs name. Aarhus is cut to two mornings."""
    folder, data = tmp_path_factory.mktemp("samples"), shared / "data"
    (folder / "aarhus").mkdir()
    for source in (ROOT / "examples", data / "osm/monaco.osm.pbf", data / "gmns", data / "tntp/Anaheim_net.tntp"):
        (folder / source.name).symlink_to(source)
    for source in (data / "aarhus").glob("*.csv"):
        (folder / "aarhus" / source.name).symlink_to(source)
    rows = pl.scan_csv(data / "aarhus/measurements.csv.gz").filter(pl.col("observed_at").str.contains("09-0[58]T05"))
    rows.collect().write_csv(folder / "aarhus/measurements.csv.gz", compression="gzip")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, samples, cli, sql, spawn, empty_url, tmp_path, monkeypatch):
    for sample in samples.iterdir():
        (tmp_path / sample.name).symlink_to(sample)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TDROUTE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("EMPTY_DATABASE_URL", empty_url)
    monkeypatch.setenv("PATH", f"{servers.PROGRAMS or binaries()}:{Path(sys.executable).parent}:{os.environ['PATH']}")
    suffix = uuid.uuid4().hex[:8]
    # Roles and ports are shared with whatever else is on the machine, and 6,000 trips take too long.
    own = {"dashboard": f"dashboard{suffix}", "detectors": f"detectors{suffix}", "9187": str(free_port()), "6000": "60"}
    assert "Anticipation saves" in cli("demo").out
    try:
        for language, text in blocks(page):
            text = re.sub(rf"\b({'|'.join(own)})\b", lambda found: own[found[0]], text)
            if language == "sql":
                sql(text)
            elif language == "python":
                exec(text, {})
            else:
                assert language == "sh"
                for line in text.splitlines():
                    run_command(line, cli, spawn)
    finally:
        for (role,) in sql("SELECT rolname FROM pg_roles WHERE rolname LIKE %s", f"%{suffix}"):
            sql(f"DROP OWNED BY {role}; DROP ROLE {role}")


def run_command(line, cli, spawn):
    program, *arguments = shlex.split(line, comments=True)
    if elsewhere := [path for start, path in RUN_ELSEWHERE.items() if line.startswith(start)]:
        assert (ROOT / elsewhere[0]).exists()
    elif program != "tdroute":
        subprocess.run(["bash", "-ec", line], check=True)
    elif arguments[0] == "run":
        scheduler = spawn(*arguments, "--cycles", 1)
        assert scheduler.wait(120) == 0
        assert "ERROR" not in scheduler.log.read_text()
    else:
        assert cli(*arguments).out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(",", "").replace(" ", "-") for heading in headings]


def test_the_paper_s_map_names_real_functions_and_tests():
    table = (ROOT / "docs/algorithms.md").read_text().partition("| paper |")[2]
    names, tests = re.findall(r"`(.*?)`", table), "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    assert len(names) > 25
    for name in names:
        if name.startswith("test_"):
            assert f"def {name}(" in tests
        else:
            module, function = (name if "/" in name else f"solver/{name}").split(".")
            assert hasattr(importlib.import_module(f"tdroute.{module.replace('/', '.')}"), function)
