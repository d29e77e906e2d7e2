"""Options that commands share, declared once as the fields of a dataclass."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, get_args

import typer
from typer.core import TyperCommand, TyperGroup
from typer.models import ArgumentInfo

_LAST = ("subnetwork", "as_of", "file", "plot", "json", "database_url")


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""  # or the help would ask for a <bool>
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class App(typer.Typer):
    """A parameter of a command that is annotated with a dataclass stands for that class's fields."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(cls=_Group, **settings)

    def command(self, *names: Any, **settings: Any) -> Callable[[Any], Any]:
        register = super().command(*names, cls=_Command, **settings)
        return lambda function: register(_with_groups_spread(function))


def _with_groups_spread(function: Callable[..., None]) -> Callable[..., None]:
    declared = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in declared.items() if is_dataclass(each.annotation)}
    spread: list[inspect.Parameter] = []
    for name, parameter in declared.items():
        members = inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        spread += [member.replace(kind=member.KEYWORD_ONLY) for member in members]
    spread.sort(key=_place_in_help)

    @wraps(function)
    def run(**values: Any) -> None:
        gathered = {}
        for name, group in groups.items():
            own = {field.name: values.pop(field.name) for field in fields(group)}
            gathered[name] = group(**own)
        function(**values, **gathered)

    run.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run


def _place_in_help(parameter: inspect.Parameter) -> int:
    """Arguments come first, then the command's own options, and then the common ones."""
    if any(isinstance(part, ArgumentInfo) for part in get_args(parameter.annotation)):
        return -2
    return _LAST.index(parameter.name) if parameter.name in _LAST else -1
