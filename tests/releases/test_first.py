"""What was stored or written against the first release (schema 0004, tree format 1) still works."""

import json
import os
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

import tdroute
from tests import servers
from tests.releases.first import questions

FOLDER = Path(__file__).parent / "first"
TABLES = """SELECT attrelid::regclass::text, string_agg(quote_ident(attname), ', ' ORDER BY attnum)
    FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    WHERE relnamespace = 'tdroute'::regnamespace AND relkind IN ('r', 'p') AND relname <> 'alembic_version'
        AND attnum > 0 AND NOT attisdropped GROUP BY 1"""


def as_released(now, then):
    """`now`, without the fields that later versions added to its records."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_released(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [as_released(*pair) for pair in zip(now, then, strict=True)]
    return now


def assert_as_recorded(answers, file):
    recorded = json.loads((FOLDER / file).read_text())
    for question, answer in answers.items():
        assert as_released(answer, recorded[question]) == recorded[question], question
    return recorded


def rows_by_table(url, tables):
    with psycopg.connect(url) as connection:
        query = "SELECT ROW({})::text FROM {} ORDER BY 1"
        return {table: connection.execute(query.format(columns, table)).fetchall() for table, columns in tables}


@pytest.fixture
def restored(empty_url):
    restore = [servers.program("pg_restore"), "--no-owner", "--exit-on-error", "--dbname", empty_url]
    subprocess.run([*restore, FOLDER / "database.dump"], check=True)
    return empty_url


def test_an_upgrade_keeps_every_row(restored, cli):
    with psycopg.connect(restored) as connection:
        tables = connection.execute(TABLES).fetchall()
    before = rows_by_table(restored, tables)
    assert len(before) == 20
    assert all(before.values())
    cli("db", "upgrade", "--database-url", restored)
    assert rows_by_table(restored, tables) == before


def test_an_upgraded_database_gives_the_same_answers(restored, cli):
    cli("db", "upgrade", "--database-url", restored)
    answers = questions.from_trees(restored) | questions.from_the_rest(restored)
    assert answers.keys() == assert_as_recorded(answers, "answers.json").keys()


def test_an_upgraded_database_grows_the_same_trees_again(restored, cli):
    cli("db", "upgrade", "--database-url", restored)
    with tdroute.connect(restored) as db:
        for name in db.networks():
            assert all(run.published for run in db.network(name).recompute(questions.AS_OF))
    assert_as_recorded(questions.from_trees(restored), "answers.json")


def test_a_program_of_that_release_still_runs(empty_url):
    environment = {**os.environ, "TDROUTE_DATABASE_URL": empty_url}
    got = json.loads(subprocess.check_output([sys.executable, FOLDER / "client.py"], env=environment))
    assert got.keys() == assert_as_recorded(got, "client.json").keys()
