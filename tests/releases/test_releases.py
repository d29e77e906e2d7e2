"""What was stored or written against a release still works.

The first had schema 0004 and tree format 1. The second had schema 0010, and added tree format 2.
"""

import importlib
import json
import os
import subprocess
import sys

import psycopg
import pytest

import tdroute

TABLE_COUNTS = {"first": 20, "second": 36}
# `bundle` held only copies of other tables.
TABLES = """SELECT attrelid::regclass::text, string_agg(quote_ident(attname), ', ' ORDER BY attnum)
    FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    WHERE relnamespace = 'tdroute'::regnamespace AND relkind IN ('r', 'p')
        AND relname NOT IN ('alembic_version', 'tdroute_revision', 'bundle')
        AND attnum > 0 AND NOT attisdropped GROUP BY 1"""


def as_released(now, then):
    """`now`, without the fields that later versions added to its records."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_released(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [as_released(*pair) for pair in zip(now, then, strict=True)]
    return now


def assert_as_recorded(answers, file):
    recorded = json.loads(file.read_text())
    for question, answer in answers.items():
        assert as_released(answer, recorded[question]) == recorded[question], question
    return recorded


def rows_by_table(url, tables):
    with psycopg.connect(url) as connection:
        query = "SELECT ROW({})::text FROM {} ORDER BY 1"
        return {table: connection.execute(query.format(columns, table)).fetchall() for table, columns in tables}


@pytest.fixture
def questions(release):
    return importlib.import_module(f"tests.releases.{release.name}.questions")


def test_an_upgrade_keeps_every_row(release, restored, cli):
    with psycopg.connect(restored) as connection:
        tables = connection.execute(TABLES).fetchall()
    before = rows_by_table(restored, tables)
    assert len(before) == TABLE_COUNTS[release.name]
    assert [table for table, rows in before.items() if not rows] == []
    cli("db", "upgrade", "--database-url", restored)
    assert rows_by_table(restored, tables) == before


def test_an_upgraded_database_gives_the_same_answers(release, restored, questions, cli):
    cli("db", "upgrade", "--database-url", restored)
    answers = questions.from_trees(restored) | questions.from_the_rest(restored)
    assert answers.keys() == assert_as_recorded(answers, release / "answers.json").keys()


def test_an_upgraded_database_grows_the_same_trees_again(release, restored, questions, cli):
    cli("db", "upgrade", "--database-url", restored)
    with tdroute.connect(restored) as db:
        for name in db.networks():
            assert all(run.published for run in db.network(name).recompute(questions.AS_OF))
    assert_as_recorded(questions.from_trees(restored), release / "answers.json")


@pytest.mark.slow
def test_a_program_of_that_release_still_runs(release, empty_url):
    environment = {**os.environ, "TDROUTE_DATABASE_URL": empty_url}
    got = json.loads(subprocess.check_output([sys.executable, release / "client.py"], env=environment))
    assert got.keys() == assert_as_recorded(got, release / "client.json").keys()
