import gc
import os
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg
import pytest
from hypothesis import settings
from sqlalchemy import make_url

import tdroute
from tdroute.cli import main
from tdroute.loaded import prepared
from tdroute.loaded.roads import texts
from tdroute.service.compiling.ahead import compile_kernels
from tdroute.service.compiling.locks import compiling_once
from tests import servers
from tests.compiling import noting_late_calls
from tests.helpers import ROOT, Done
from tests.maps import Map

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
SERVER = pytest.StashKey[tuple[str, str]]()
LATE_CALLS = pytest.StashKey[list[str]]()


def pytest_configure(config):
    gc.set_threshold(50_000)  # Numba's many objects make each collection slow
    cleanup = ExitStack()
    config.add_cleanup(cleanup.close)
    config.stash[SERVER] = servers.start(cleanup)
    os.environ["TDROUTE_CACHE"] = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="tdroute-prepared-"))
    os.environ.setdefault("POLARS_MAX_THREADS", "1")  # the workers already fill the cores
    cleanup.enter_context(compiling_once())
    config.stash[LATE_CALLS] = []
    cleanup.enter_context(noting_late_calls(config.stash[LATE_CALLS]))


def pytest_collection_modifyitems(items):
    """The manual's test is by far the longest, so it must not start last."""
    items.sort(key=lambda item: item.name != "test_examples_print_what_the_pages_show")


def pytest_xdist_auto_num_workers():
    """Tests spend a good part of their time waiting for servers."""
    return os.cpu_count() + 1


def pytest_report_header(config):
    url, origin = config.stash[SERVER]
    with psycopg.connect(url) as connection:
        return f"database: PostgreSQL {connection.execute('SHOW server_version').fetchone()[0]} ({origin})"


@pytest.fixture(autouse=True)
def late_calls(pytestconfig):
    """Fails a test in which a kernel got other types than those that it is compiled for ahead."""
    notes = pytestconfig.stash[LATE_CALLS]
    yield notes
    found, notes[:] = list(notes), []
    assert not found, "\n".join(found)


@pytest.fixture(scope="session")
def new_database(pytestconfig):
    """Makes a database that is dropped afterwards. The server's own databases are never touched."""
    server = pytestconfig.stash[SERVER][0]

    @contextmanager
    def create(template="template0"):
        name = f"tdroute_test_{uuid.uuid4().hex[:12]}"
        with psycopg.connect(server, autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
            try:
                yield make_url(server).set(database=name).render_as_string(hide_password=False)
            finally:
                admin.execute(f"DROP DATABASE {name} WITH (FORCE)")

    return create


@pytest.fixture(scope="session")
def template(new_database):
    with new_database() as url:
        tdroute.connect(url).close()
        yield make_url(url).database


@pytest.fixture
def empty_url(new_database):
    with new_database() as url:
        yield url


@pytest.fixture
def url(new_database, template):
    with new_database(template) as url:
        yield url


@pytest.fixture
def db(url):
    with tdroute.connect(url) as database:
        yield database


@pytest.fixture(scope="session")
def shared_db(new_database, template):
    """For tests that only add networks of their own, or only read."""
    with new_database(template) as url, tdroute.connect(url) as database:
        yield database


@pytest.fixture
def all_large(monkeypatch):
    """Every network is treated as a large one: prepared, mapped from a file, and searched with bounds."""
    monkeypatch.setattr(prepared, "FEWEST_LINKS", 1)
    monkeypatch.setattr(texts, "_MOST_AS_OBJECTS", 0)


@pytest.fixture
def own_server(tmp_path):
    """A server that the test may stop."""
    server = servers.embedded(tmp_path / "home")
    yield server
    server.stop("immediate")


@pytest.fixture
def sql(url):
    with psycopg.connect(url, autocommit=True) as connection:
        yield lambda query, *parameters: _rows(connection.execute(query, parameters or None))


def _rows(cursor):
    return cursor.fetchall() if cursor.description else cursor.rowcount


@pytest.fixture
def cli(url, monkeypatch, capsys):
    """Runs the command line in this process. It fails the test unless the exit status is `status`."""
    monkeypatch.setenv("TDROUTE_DATABASE_URL", url)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["tdroute", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        done = Done(*capsys.readouterr())
        assert (exit_.value.code or 0) == status, done.err
        return done

    return run


@pytest.fixture(scope="session")
def all_compiled():
    compile_kernels()


@pytest.fixture
def spawn(url, tmp_path, request):
    """Starts the command line as a real process, whose output goes to the file `process.log`."""
    processes = []

    def start(*arguments, database=url, module="tdroute"):
        if arguments[0] in ("run", "serve"):  # they would do it, for longer than a test waits
            request.getfixturevalue("all_compiled")
        log = tmp_path / f"process-{len(processes)}.log"
        with log.open("w") as file:
            command = [sys.executable, "-m", module, *map(str, arguments)]
            environment = {**os.environ, "TDROUTE_DATABASE_URL": database or ""}
            processes.append(subprocess.Popen(command, env=environment, stdout=file, stderr=file))
        processes[-1].log = log
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("TDROUTE_TEST_DATA", ROOT.parent / "shared"))
    if not (folder / "cases").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no test data in {folder}; set TDROUTE_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def chicago(shared, shared_db, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chicago")
    source = shared / "data/tntp/ChicagoRegional_net.tntp"
    subprocess.run([sys.executable, shared / "tools/rush_hour.py", source, folder], check=True)
    return shared_db.import_network("chicago", folder)


@pytest.fixture
def folder(tmp_path):
    """Writes tables, given as lines separated by white space, and returns their folder."""

    def write(**tables):
        path = tmp_path / uuid.uuid4().hex[:6]
        path.mkdir()
        for name, text in tables.items():
            (path / f"{name}.csv").write_text("\n".join(text.split()).replace("~", " ") + "\n")
        return path

    return write


@pytest.fixture
def streets(shared_db, tmp_path):
    """Imports a `Map`."""

    def load(*arguments, timezone="UTC", **options):
        return Map(*arguments, **options).load(shared_db, tmp_path, uuid.uuid4().hex, timezone=timezone)

    return load


@pytest.fixture
def chain(db, folder):
    """A --ab: 600 s--> B --bc: 60 s, but 300 s from 08:00 to 09:00--> C"""
    tables = {
        "links": "link_id,from_node,to_node,travel_time,length_m ab,A,B,600,10000 bc,B,C,60,1000",
        "costs": "link_id,time,travel_time bc,07:55,60 bc,08:00,300 bc,09:00,300 bc,09:05,60",
    }
    return db.import_network("chain", folder(**tables))
