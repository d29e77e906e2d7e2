"""Runs every command, query and program in the manual, and checks what they print and what the pages point to."""

import importlib
import os
import re
import shlex
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from tdroute.repository.database.embedded import binaries
from tests import servers
from tests.helpers import ROOT, eventually, free_port
from tests.project.examples import IS_REWRITING, Example, examples_of, rewritten

README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
OPERATING = ROOT / "docs/how-to/operate.md"
# The other pages go on from where the tutorial ends, in one database. The scheduler learns anew, so it comes last.
OTHERS = sorted(set((ROOT / "docs").rglob("*.md")) - {TUTORIAL, OPERATING})
PAGES = [TUTORIAL, README, ROOT / "CONTRIBUTING.md", *OTHERS, OPERATING]
# Commands that need more than a database, and what runs them.
RUN_ELSEWHERE = {
    "make demo": ".ci/installs",
    "make test": ".ci/run",
    "python3 -m venv": ".ci/installs",
    ". ": ".ci/installs",
    "pip install": ".ci/installs",
    ".venv/bin/tdroute demo --live": "tests/evaluation/test_demo.py",
    "tdroute demo --live": "tests/evaluation/test_demo.py",
    "python -m benchmarks.": "tests/project/test_benchmarks.py",
    "dask ": "tests/scheduler/test_cluster.py",
    "tdroute run --cluster": "tests/scheduler/test_cluster.py",
    "tdroute experiment --plot": "tests/evaluation/test_experiment.py",
    "tdroute experiment --share": "tests/evaluation/test_experiment.py",
}
# The README starts as the tutorial does, and tells a reader of both to skip these.
DONE_ONCE = ("tdroute demo --samples", "tdroute import city", "tdroute track city", "tdroute learn city")


def name_of(page):
    return str(page.relative_to(ROOT))


class Reader:
    """Follows the pages. Roles and ports are shared with whatever else is on the machine, so it uses its own."""

    def __init__(self, url, cli, spawn, capsys, monkeypatch):
        self.url, self.cli, self.spawn, self.capsys, self.monkeypatch = url, cli, spawn, capsys, monkeypatch
        self.suffix, self.variables, self.servers = uuid.uuid4().hex[:8], {}, []
        self.printed = {}
        self.own = {role: role + self.suffix for role in ("grafana", "detectors", "dispatch")}
        self.own |= {port: str(free_port()) for port in ("8080", "9187")}

    def follow(self, text):
        """The examples of a page that print something else than it shows, each with what it printed."""
        outputs = [(example, self.run(example)) for example in examples_of(text)]
        while self.servers:
            self.servers[-1].terminate()
            assert self.servers.pop().wait(60) == 0
        return [(example, printed) for example, printed in outputs if not example.fits(printed)]

    def run(self, example):
        code = re.sub(rf"\b({'|'.join(self.own)})\b", lambda found: self.own[found[0]], example.code)
        printed = {"sh": self.shell, "sql": self.psql, "python": self.python}[example.language](code)
        for theirs, own in self.own.items():
            printed = printed.replace(own, theirs)
        return printed

    def python(self, code):
        exec(code, self.variables)
        return self.capsys.readouterr().out

    def psql(self, code):
        command = ["psql", "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--pset=footer=off", self.url]
        return subprocess.run(command, input=code, stdout=subprocess.PIPE, text=True, check=True).stdout

    def shell(self, line):
        program, *arguments = shlex.split(line, comments=True)
        if elsewhere := [path for start, path in RUN_ELSEWHERE.items() if line.startswith(start)]:
            assert (ROOT / elsewhere[0]).exists()
            return ""
        if program == "export":
            self.monkeypatch.setenv(*arguments[0].split("="))
            return ""
        if program != "tdroute" or {">", "|"} & set(arguments):
            return subprocess.run(["bash", "-ec", line], stdout=subprocess.PIPE, text=True, check=True).stdout
        if arguments[0] == "run":
            scheduler = self.spawn(*arguments, "--cycles", 1)
            assert scheduler.wait(120) == 0
            assert "ERROR" not in scheduler.log.read_text()
            return scheduler.log.read_text()
        if arguments[0] == "serve":
            server = self.spawn(*arguments, "--port", self.own["8080"])
            self.servers.append(server)
            eventually(lambda: "Ready" in server.log.read_text() or server.poll() is not None)
            return server.log.read_text()
        if line.startswith(DONE_ONCE):
            self.printed[line] = self.printed.get(line) or self.cli(*arguments).out
            return self.printed[line]
        return self.cli(*arguments).out


@pytest.fixture
def reader(url, cli, sql, spawn, capsys, empty_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    programs = f"{servers.PROGRAMS or binaries()}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = {"TDROUTE_HOME": str(tmp_path / "home"), "EMPTY_DATABASE_URL": empty_url, "PATH": programs}
    for name, value in (environment | {"PGTZ": "UTC", "TDROUTE_API_TOKEN": ""}).items():
        monkeypatch.setenv(name, value)
    reader = Reader(url, cli, spawn, capsys, monkeypatch)
    yield reader
    for (role,) in sql("SELECT rolname FROM pg_roles WHERE rolname LIKE %s", f"%{reader.suffix}"):
        sql(f"DROP OWNED BY {role}; DROP ROLE {role}")


@pytest.mark.slow
def test_examples_print_what_the_pages_show(reader):
    faults = []
    for page in PAGES:
        wrong = reader.follow(page.read_text())
        if IS_REWRITING:
            page.write_text(rewritten(page.read_text(), wrong))
        else:
            faults += [f"{name_of(page)}: {example.code}\nprints:\n{printed}" for example, printed in wrong]
    assert not faults, "\n".join(faults)


def test_an_output_fits_only_if_it_is_the_one_shown():
    (example,) = examples_of("```console\n$ date\nIt is ... on 4 March\n```\n")
    assert example == Example("sh", "date", "It is ... on 4 March\n", (18, 39))
    assert example.fits("It is 08:00  on 4 March\n")
    assert not example.fits("It is 08:00 on 5 March\n")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_paper_s_map_names_real_functions_and_tests():
    table = (ROOT / "docs/reasons/algorithms.md").read_text().partition("| paper |")[2]
    names = re.findall(r"`(.*?)`", table)
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    assert len(names) > 25
    for name in names:
        if name.startswith("test_"):
            assert f"def {name}(" in tests
        else:
            module, function = name.split(".")
            assert hasattr(importlib.import_module(f"tdroute.{module.replace('/', '.')}"), function)
