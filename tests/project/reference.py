"""Writes the manual's Python and command-line reference from the code."""

import dataclasses
import inspect
import re
from collections import defaultdict
from typing import get_args, get_type_hints

import typer.main

import tdroute
from tdroute.cli.commands import app

NOTICE = "`make docs` writes this page from the code."
FUNCTIONS = ("connect", "backtest", "experiment")
HANDLES = ("Database", "Network")
ARGUMENTS = ("Point", "ReadOptions", "Settings")
EVERYWHERE = ("--database-url", "--help")


def sections(documented):
    """A docstring's prose, and the entries of its Args, Attributes and Raises."""
    prose, *parts = re.split(r"\n\n(Args|Attributes|Raises):\n", inspect.getdoc(documented) or "")
    entries = defaultdict(dict)
    for title, text in zip(parts[::2], parts[1::2], strict=True):
        entries[title] = dict(re.findall(r"(?m)^    (\w+): (.*)", re.sub(r"\n {8}", " ", text)))
    return prose, entries


def members(owner):
    """A class's public methods and properties, in the order of their source."""
    own = [base for base in reversed(owner.__mro__) if base.__module__.startswith("tdroute")]
    found = {name: member for base in own for name, member in vars(base).items() if not name.startswith("_")}
    return {name: each for name, each in found.items() if inspect.isfunction(each) or isinstance(each, property)}


def parameters(function):
    return [each for each in inspect.signature(function).parameters.values() if each.name != "self"]


def type_name(hint):
    text = hint if isinstance(hint, str) else inspect.formatannotation(hint)
    return re.sub(r"\b(?:\w+\.)+(?=\w)", "", text)


def call(name, function):
    if isinstance(function, property):
        return name
    bare = [each.replace(annotation=each.empty) for each in parameters(function)]
    listed = re.sub(r"<function silent.*?>", "silent", str(inspect.Signature(bare)))
    return f"{name}{listed} -> {type_name(inspect.signature(function).return_annotation)}"


def described(documented):
    prose, entries = sections(documented)
    yield prose
    lines = [f"- `{name}`: {meaning}" for name, meaning in (entries["Args"] | entries["Attributes"]).items()]
    lines += [f"- Raises `{error}`: {cause}" for error, cause in entries["Raises"].items()]
    if lines:
        yield "\n".join(lines)


def class_entry(name):
    owner = getattr(tdroute, name)
    yield f"### {name}"
    yield from described(owner)
    fields = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    fields = [field for field in getattr(owner, "_fields", fields) if not field.startswith("_")]
    if fields and not sections(owner)[1]["Attributes"]:
        yield "Its fields are " + ", ".join(f"`{field}`" for field in fields) + "."
    if own := members(owner):
        yield "\n".join(f"- `{call(key, member)}`: {inspect.getdoc(member)}" for key, member in own.items())


def python_parts():
    yield "# Python reference"
    yield f"The public interface is the names in `tdroute` itself. Its submodules are private. {NOTICE}"
    yield "## Functions"
    for name in FUNCTIONS:
        yield from (f"### {name}", f"`{call(f'tdroute.{name}', getattr(tdroute, name))}`")
        yield from described(getattr(tdroute, name))
    for name in HANDLES:
        yield f"## {name}"
        yield from described(getattr(tdroute, name))
        for key, member in members(getattr(tdroute, name)).items():
            yield from (f"### {name}.{key}", f"`{call(key, member)}`")
            yield from described(member)
    others = [name for name in tdroute.__all__ if name not in (*FUNCTIONS, *HANDLES, *ARGUMENTS)]
    errors = [name for name in others if issubclass(getattr(tdroute, name), Exception)]
    for title, names in (("Arguments", ARGUMENTS), ("Results", [name for name in others if name not in errors])):
        yield f"## {title}"
        yield from (part for name in names for part in class_entry(name))
    yield "## Errors"
    yield "\n".join(f"- `{name}`: {inspect.getdoc(getattr(tdroute, name))}" for name in errors)


def literals(hint):
    return [hint] if isinstance(hint, str) else [text for part in get_args(hint) for text in literals(part)]


def commands(command, name):
    if not hasattr(command, "commands"):
        yield name, command
    for key, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{name} {key}")


def option_line(command, option):
    flags = " / ".join(flag for flag in (*option.opts, *option.secondary_opts) if flag.startswith("-"))
    choices = "|".join(literals(get_type_hints(command.callback).get(option.name)))
    value = "" if getattr(option, "is_flag", False) else choices or option.metavar or "N"
    has_default = option.default not in (None, "") and not isinstance(option.default, bool)
    ending = f" The default is `{option.default}`." if has_default else ""
    ending += " It is required." if flags and option.required else ""
    return f"- `{f'{flags} {value}'.strip()}`: {option.help}{ending}"


def cli_parts():
    yield "# Command reference"
    yield f"Every command takes `--help`, and those that use a database take `--database-url URL`. {NOTICE}"
    yield "A command exits with 1 on an error, and with 2 if it was called wrongly."
    for name, command in commands(typer.main.get_command(app), "tdroute"):
        arguments = [option for option in command.params if not option.opts[0].startswith("-")]
        usage = [each.metavar or each.name.upper() for each in arguments]
        yield from (f"## {name}", f"`{' '.join([name, *usage])}`", inspect.cleandoc(command.help))
        if lines := [option_line(command, each) for each in command.params if each.opts[0] not in EVERYWHERE]:
            yield "\n".join(lines)


PAGES = {"docs/reference/python.md": python_parts, "docs/reference/cli.md": cli_parts}


def text_of(page):
    return "\n\n".join(PAGES[page]()) + "\n"
