"""Writing tdroute's own format, so that importing it gives the same network."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from tdroute.formats.networks.csv_folder import link_rules
from tdroute.formats.networks.csv_folder import settings as settings_file
from tdroute.formats.networks.network_data import CostData, NetworkData
from tdroute.formats.output.writing import FilePath, csv_bytes, replacing
from tdroute.model.clock.times import DAY, WEEK
from tdroute.model.definitions import Settings
from tdroute.model.errors import AlreadyExists

_CURVES_PER_WRITE = 5000


def write_network(data: NetworkData, settings: Settings, folder: FilePath) -> list[str]:
    links = data.links.with_columns(pl.col("osm_nodes").cast(pl.List(pl.String)).list.join(" ")).drop("share")
    spreads = data.costs.distributions.explode("seconds", "travel_times", "probabilities")
    tables: dict[str, Iterable[pl.DataFrame]] = {
        "settings": [_without_empty_columns(settings_file.table_of(settings))],
        "nodes": [_without_empty_columns(data.nodes)],
        "links": [_without_empty_columns(links)],
        "turns": [data.turns.with_columns(pl.col("penalty").cast(pl.String).fill_null("forbidden"))],
        "link_rules": [link_rules.table_of(data.rules)],
        "costs": _points(data.costs),
        "distributions": [
            spreads.select("link_id", time=_clock(), travel_time="travel_times", probability="probabilities")
        ],
    }
    with replacing(folder) as draft:
        if Path(folder).is_file() or (Path(folder).is_dir() and any(Path(folder).iterdir())):
            raise AlreadyExists(f"{folder} is not an empty folder; name a new one")
        draft.mkdir(parents=True)
        for name, parts in tables.items():
            for number, rows in enumerate(part for part in parts if len(part)):
                with (draft / f"{name}.csv").open("ab") as file:
                    file.write(csv_bytes(rows, header=not number))
        return sorted(path.name for path in draft.iterdir())


def _without_empty_columns(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(column for column in rows if column.null_count() < len(rows))


def _clock() -> pl.Expr:
    return pl.from_epoch(pl.col("seconds") % DAY).dt.strftime("%H:%M:%S")


def _points(costs: CostData) -> Iterator[pl.DataFrame]:
    is_used = {"day": WEEK in costs.typical["period_seconds"], "forecast": len(costs.dated) > 0}
    unused = [name for name in is_used if not is_used[name]]
    for curves in costs.typical.iter_slices(_CURVES_PER_WRITE):
        day = pl.when(period_seconds=WEEK).then(pl.col("seconds") // DAY + 1)
        points = curves.explode("seconds", "travel_times")
        yield points.select("link_id", time=_clock(), travel_time="travel_times", day=day, forecast=None).drop(unused)
    numbered = costs.dated.with_columns(forecast=pl.int_range(1, pl.len() + 1).over("link_id"))
    # A period's last second is written as its last boundary, which means the same and narrows no slice.
    is_flat = pl.col("travel_times").list.n_unique() == 1
    is_period = is_flat & ((pl.col("seconds").list.last() + 1) % costs.slice_seconds == 0)
    numbered = numbered.with_columns(step=pl.when(is_period).then(costs.slice_seconds).otherwise(1))
    for curves in numbered.iter_slices(_CURVES_PER_WRITE):
        seconds = pl.col("seconds") - pl.col("seconds") % pl.col("step")
        time = pl.from_epoch(pl.col("starts_at") + seconds).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
        points = curves.explode("seconds", "travel_times")
        rows = points.select("link_id", time=time, travel_time="travel_times", day=None, forecast="forecast")
        yield rows.drop(unused)
