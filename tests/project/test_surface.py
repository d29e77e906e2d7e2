"""Pins what programs and stored data depend on. A release may add lines to surface.txt, never change them."""

import dataclasses
import hashlib
import importlib
import inspect
from typing import get_args, get_type_hints

import typer.main

import tdroute
from tdroute.cli.commands import app
from tdroute.web.app import create_app
from tdroute.web.site import Site
from tests.helpers import ROOT

RESULT_MODULES = (
    "model.answers.reports",
    "model.answers.results",
    "model.answers.uncertainty",
    "model.answers.backtests",
    "evaluation.experiment.results",
)
SQL = """SELECT format('sql %s(%s) -> %s', proname, pg_get_function_arguments(oid), pg_get_function_result(oid))
    FROM pg_proc WHERE pronamespace = 'tdroute'::regnamespace AND proname !~ '^_'
    UNION ALL SELECT format('sql %s.%s %s %s', relname, attname, attnum, format_type(atttypid, NULL))
    FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
    WHERE relnamespace = 'tdroute'::regnamespace AND attnum > 0
        AND (relkind = 'v' OR relname IN ('trip', 'trip_stop'))"""


def parameters(name, function):
    """A line each, so that a new keyword adds a line and changes none."""
    yield f"python {name}()"
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind >= parameter.KEYWORD_ONLY else position
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        if parameter.name != "self":
            yield f"python {name}({parameter.name}: {place}{' = a function' if ' at 0x' in default else default})"


def python():
    public = {name: getattr(tdroute, name) for name in tdroute.__all__}
    for module in (importlib.import_module(f"tdroute.{name}") for name in RESULT_MODULES):
        classes = inspect.getmembers(module, inspect.isclass)
        public |= {name: value for name, value in classes if value.__module__ == module.__name__}
    yield from (f"python tdroute.{name}" for name in tdroute.__all__)
    for name, value in public.items():
        if inspect.isfunction(value):
            yield from parameters(name, value)
            continue
        own = [base for base in value.__mro__ if base.__module__.startswith("tdroute")]
        members = {key: member for base in own for key, member in vars(base).items()}
        members |= {field.name: None for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else {}
        for key, member in members.items():
            if not key.startswith("_"):
                yield from (
                    parameters(f"{name}.{key}", member) if inspect.isfunction(member) else [f"python {name}.{key}"]
                )


def literals(hint):
    return [hint] if isinstance(hint, str) else [text for part in get_args(hint) for text in literals(part)]


def commands(command, name):
    yield f"cli {name}"
    for position, option in enumerate(command.params):
        choices = literals(get_type_hints(command.callback).get(option.name))
        for flag in (*option.opts, *option.secondary_opts):
            flag = flag if flag.startswith("-") else f"argument {position}"
            yield f"cli {name} {flag}" + ("" if option.default is None else f" = {option.default}")
            yield from (f"cli {name} {flag} {choice}" for choice in choices)
    for key, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{name} {key}")


def http_routes(db):
    """Each route with its parameters, and each field of what is sent or answered."""
    description = create_app(Site(db)).openapi()
    for path, methods in description["paths"].items():
        for method, operation in methods.items():
            yield f"http {method.upper()} {path}"
            yield from (f"http {method.upper()} {path} {each['name']}" for each in operation.get("parameters", ()))
    for name, model in description["components"]["schemas"].items():
        yield from (f"http {name}.{field}" for field in model["properties"] if "ValidationError" not in name)


def migrations():
    for path in (ROOT / "migrations").glob("*/[0-9]*"):
        yield f"migration {path.name} {hashlib.sha256(path.read_text().encode()).hexdigest()[:16]}"


def test_the_public_surface_is_as_pinned(db, sql):
    present = {
        *python(),
        *commands(typer.main.get_command(app), "tdroute"),
        *migrations(),
        *http_routes(db),
        *(row for (row,) in sql(SQL)),
    }
    pinned = set((ROOT / "tests/project/surface.txt").read_text().splitlines())
    assert not pinned - present, "these were changed or removed:\n" + "\n".join(sorted(pinned - present))
    assert not present - pinned, "add these to tests/project/surface.txt:\n" + "\n".join(sorted(present - pinned))


def test_tree_format_1(chain, sql):
    """Stored runs must stay readable, so these bytes may not change."""
    chain.recompute("2026-03-04T07:55")
    query = """SELECT format_version, encode(entries, 'hex') FROM tdroute.run r
               JOIN tdroute.tree_chunk ON run_id = r.id WHERE root = 'B'"""
    assert sql(query) == [(1, "ffffffff00" + "0000000000" + f"{60_000:08x}01")]
