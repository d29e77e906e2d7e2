"""What the declarations of the tables share."""

from typing import Any

from sqlalchemy import (
    CheckConstraint,
    Column,
    DateTime,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Identity,
    Integer,
    MetaData,
    text,
)
from sqlalchemy.dialects.postgresql import DOMAIN
from sqlalchemy.types import UserDefinedType

metadata = MetaData(schema="tdroute")
SECONDS = DOMAIN("seconds", Double, schema="tdroute", check="VALUE BETWEEN 0 AND 1e9")
INSTANT = DateTime(timezone=True)


class TransactionId(UserDefinedType[str]):
    cache_ok = True

    def get_col_spec(self, **_: Any) -> str:
        return "xid8"


def required(**types: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name, kind in types.items()]


def optional(**types: Any) -> list[Column[Any]]:
    return [Column(name, kind) for name, kind in types.items()]


def defaulted(name: str, kind: Any, value: str) -> Column[Any]:
    return Column(name, kind, nullable=False, server_default=text(value))


def identity(kind: Any = Integer) -> Column[Any]:
    return Column("id", kind, Identity(always=True), primary_key=True)


def of_network() -> Column[Any]:
    return Column("network_id", Integer, ForeignKey("network.id", ondelete="CASCADE"), nullable=False)


def refers_to(table: str, column: str) -> ForeignKeyConstraint:
    targets = [f"{table}.network_id", f"{table}.{table}_id"]
    return ForeignKeyConstraint(["network_id", column], targets, ondelete="CASCADE")


def with_hours() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["network_id", "hours"], ["schedule.network_id", "schedule.hours"], ondelete="CASCADE")


def checks(*conditions: str) -> list[CheckConstraint]:
    return [CheckConstraint(condition) for condition in conditions]
