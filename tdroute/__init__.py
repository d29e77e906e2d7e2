"""Time-dependent routing on PostgreSQL. Start with `connect`.

The names here are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from tdroute.model import forks as _forks  # noqa: F401  (it has to see every fork)
from tdroute.model.answers.backtests import Backtest
from tdroute.model.answers.reports import (
    CheckReport,
    CostLayers,
    CostReport,
    ImportReport,
    IncidentReport,
    LearnReport,
    RecordReport,
    RunReport,
    SegmentReport,
    Status,
    TrackReport,
)
from tdroute.model.answers.results import Departures, Leg, Matches, Matrix, Route, Tree, TreeNode, Visit
from tdroute.model.answers.steps import Step
from tdroute.model.answers.trips import StopEta, TripEta
from tdroute.model.answers.uncertainty import Counterexample, Distribution, ExpectedRoute, Policy
from tdroute.model.definitions import Incident, Settings, Subnetwork, TreeSet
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
from tdroute.model.places import Point, Stop
from tdroute.model.profiles import Profile

if TYPE_CHECKING:
    from tdroute.evaluation.backtest import backtest
    from tdroute.evaluation.experiment.passes import experiment
    from tdroute.evaluation.experiment.results import Experiment
    from tdroute.service.database import Database, connect
    from tdroute.service.network.network import Network

__all__ = [
    "AlreadyExists",
    "Backtest",
    "CheckReport",
    "CostLayers",
    "CostReport",
    "Counterexample",
    "Database",
    "DatabaseError",
    "Departures",
    "Distribution",
    "ExpectedRoute",
    "Experiment",
    "ImportReport",
    "Incident",
    "IncidentReport",
    "InvalidInput",
    "LearnReport",
    "Leg",
    "LimitExceeded",
    "Matches",
    "Matrix",
    "Network",
    "NoRoute",
    "NotFound",
    "Point",
    "Policy",
    "Profile",
    "ReadOptions",
    "RecordReport",
    "Route",
    "RunReport",
    "SegmentReport",
    "Settings",
    "Status",
    "Step",
    "Stop",
    "StopEta",
    "Subnetwork",
    "TdrouteError",
    "TdrouteWarning",
    "TrackReport",
    "Tree",
    "TreeNode",
    "TreeSet",
    "TripEta",
    "Visit",
    "backtest",
    "connect",
    "experiment",
]

# These bring in the database driver and the compiler, which `tdroute --help` does not need.
_LOADED_ON_USE = {
    "connect": "service.database",
    "Database": "service.database",
    "Network": "service.network.network",
    "backtest": "evaluation.backtest",
    "Experiment": "evaluation.experiment.results",
    "experiment": "evaluation.experiment.passes",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _LOADED_ON_USE:
            raise AttributeError(f"module 'tdroute' has no attribute {name!r}")
        return getattr(importlib.import_module(f"tdroute.{_LOADED_ON_USE[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
