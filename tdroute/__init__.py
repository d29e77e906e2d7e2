"""Time-dependent routing on PostgreSQL. Start with `connect`.

The names here are the public interface. Every submodule is private.
"""

from typing import TYPE_CHECKING, Any

from tdroute.model.definitions import Settings, Subnetwork, TreeSet
from tdroute.model.errors import (
    AlreadyExists,
    DatabaseError,
    InvalidInput,
    LimitExceeded,
    NoRoute,
    NotFound,
    TdrouteError,
    TdrouteWarning,
)
from tdroute.model.options import ReadOptions
from tdroute.model.reports import ImportReport, RunReport, Status
from tdroute.model.results import Route, Tree, TreeNode

if TYPE_CHECKING:
    from tdroute.service.database import Database, connect
    from tdroute.service.network import Network

__all__ = [
    "AlreadyExists",
    "Database",
    "DatabaseError",
    "ImportReport",
    "InvalidInput",
    "LimitExceeded",
    "Network",
    "NoRoute",
    "NotFound",
    "ReadOptions",
    "Route",
    "RunReport",
    "Settings",
    "Status",
    "Subnetwork",
    "TdrouteError",
    "TdrouteWarning",
    "Tree",
    "TreeNode",
    "TreeSet",
    "connect",
]
_LOADED_ON_USE = {"connect": "database", "Database": "database", "Network": "network"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # These bring in the database driver and the compiler, which `tdroute --help` does not need.
        import importlib

        if name not in _LOADED_ON_USE:
            raise AttributeError(f"module 'tdroute' has no attribute {name!r}")
        return getattr(importlib.import_module(f"tdroute.service.{_LOADED_ON_USE[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
