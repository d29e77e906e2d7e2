"""The maps, databases and peers' files of one extract. Whatever is already there is used again."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict

from benchmarks import tiles
from benchmarks.state import rush_hours
from benchmarks.state.worker import ROOT, Worker
from tdroute.repository.database.embedded import EmbeddedServer


def command_line(checkout: Path, url: str, *arguments: object) -> subprocess.Popen[bytes]:
    """Start a checkout's `tdroute`."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "TDROUTE_DATABASE_URL": url}
    command = [sys.executable, "-P", "-m", "tdroute", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)


def run(checkout: Path, url: str, *arguments: object) -> None:
    started, process = time.perf_counter(), command_line(checkout, url, *arguments)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    what = "tdroute " + " ".join(map(str, arguments[:2]))
    if process.returncode:
        raise SystemExit(f"`{what}` failed in {checkout}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{what}: {time.perf_counter() - started:,.0f} s, {megabytes:,.0f} MB", flush=True)


class WorkFolder:
    """Each database has the networks `town` and `state`, with a learned week."""

    def __init__(self, folder: Path, server_url: str, extract: Path, copies: int) -> None:
        self._folder, self._server_url, self._extract, self._copies = folder, server_url, extract, copies

    def map(self, copies: int) -> Path:
        if not (file := self._folder / f"{copies}.osm.pbf").exists():
            tiles.write_tiles(self._extract, copies, file)
        return file

    def peer(self, router: str, python: str) -> Worker:
        if not (folder := self._folder / f"{router}-{self._copies}").exists():
            shutil.rmtree(draft := folder.with_suffix(".draft"), ignore_errors=True)
            draft.mkdir()
            started = time.perf_counter()
            Worker(router, {"folder": str(draft)}, python).do("prepare", file=self.map(self._copies))
            print(f"{router}'s files: {time.perf_counter() - started:,.0f} s", flush=True)
            draft.rename(folder)
        return Worker(router, {"folder": str(folder)}, python)

    def release_database(self, release: Path) -> str:
        if not self._exists(name := f"release_{self._copies}"):
            self._learn(release, name)
        return self._url(name)

    def our_database(self, has_release: bool, afresh: bool) -> str:
        """Beside a release it is an upgraded copy of that one's, so that both have learned the same."""
        name = f"ours_{self._copies}"
        if afresh:
            self._drop(name)
        if not self._exists(name) and has_release:
            self._execute(f"CREATE DATABASE {name} TEMPLATE release_{self._copies} STRATEGY FILE_COPY")
        elif not self._exists(name):
            self._learn(ROOT, name)
        run(ROOT, self._url(name), "db", "upgrade")
        return self._url(name)

    @contextmanager
    def scratch_copy(self, url: str) -> Iterator[str]:
        original = conninfo_to_dict(url)["dbname"]
        self._drop(name := f"{original}_copy")
        self._execute(f"CREATE DATABASE {name} TEMPLATE {original} STRATEGY FILE_COPY")
        try:
            yield self._url(name)
        finally:
            self._drop(name)

    def _learn(self, checkout: Path, name: str) -> None:
        self._drop(draft := f"{name}_draft")
        self._execute(f"CREATE DATABASE {draft}")
        url = self._url(draft)
        for network, copies in (("town", 1), ("state", self._copies)):
            run(checkout, url, "import", network, self.map(copies), "--timezone", "UTC")
            with tempfile.TemporaryDirectory() as folder:
                rush_hours.readings(url, network).write_parquet(file := Path(folder) / "readings.parquet")
                run(checkout, url, "measure", network, file)
            run(checkout, url, "learn", network)
        self._execute(f"ALTER DATABASE {draft} RENAME TO {name}")

    def _url(self, name: str) -> str:
        return self._server_url.replace("/postgres?", f"/{name}?")

    def _exists(self, name: str) -> bool:
        with psycopg.connect(self._server_url) as sql:
            return bool(sql.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).fetchall())

    def _drop(self, name: str) -> None:
        self._execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")

    def _execute(self, statement: str) -> None:
        with psycopg.connect(self._server_url, autocommit=True) as sql:
            sql.execute(statement.encode())


@contextmanager
def opened(folder: Path, extract: Path, copies: int) -> Iterator[WorkFolder]:
    """A server that was already running is left so."""
    server = EmbeddedServer(folder / "home")
    was_running = (server.data / "postmaster.pid").exists()
    try:
        yield WorkFolder(folder, server.start(), extract, copies)
    finally:
        if not was_running:
            server.stop()
