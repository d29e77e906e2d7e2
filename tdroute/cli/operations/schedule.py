"""The commands that run cycles and show how fresh their results are: recompute, run and status."""

import logging
import signal
import threading
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, OnNetwork, OnServer
from tdroute.model.answers.reports import TRIPS, Status
from tdroute.model.errors import counted

app = App()


@app.command(rich_help_panel="Operate")
def recompute(
    on: OnNetwork,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Compute as of this instant, not now.")] = None,
    tree_set: Annotated[str | None, typer.Option(metavar="SET", help="Only this tree set.")] = None,
    json: Json = False,
) -> None:
    """Run one cycle: compute and publish the network's tree sets, its trips and the state of its roads."""
    from tdroute.service import administration

    with output.progress("loading") as progress, on.connect() as database:
        network = database.network(on.network)
        reports = network.recompute(at, tree_set=tree_set, progress=progress)
        if at and network.settings.scheduled and administration.scheduler_is_running(database):
            output.note("warning: a scheduler is running, and its next cycle replaces these answers with those for now")
    if json:
        output.print_json(reports)
        return
    of_trees = [report for report in reports if report.tree_set != TRIPS]
    rows = [(r.tree_set, r.as_of, r.root_count, r.published, r.optimal, sum(r.phases.values())) for r in of_trees]
    if rows:
        output.print_table(("tree_set", "as_of", "roots", "published", "optimal", "seconds"), rows)
    if not reports:
        print("Published the state of the roads. For trees as well, see `tdroute trees add`.")
    if len(of_trees) < len(reports):
        print(f"Answered {counted(sum(report.trip_count for report in reports), 'standing trip')}.")


class _LogFormat(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = super().format(record)
        if not self._as_json:
            return f"{stamp} {record.levelname} {message}"
        cycle = vars(record.cycle) if hasattr(record, "cycle") else {}
        return output.as_json({"time": stamp, "level": record.levelname, "message": message, **cycle})


@app.command(rich_help_panel="Operate")
def run(
    on: OnServer,
    interval: Annotated[float, typer.Option(metavar="S", help="Seconds from one cycle's start to the next.")] = 60,
    cycles: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many cycles.")] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")] = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics, by default on loopback.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Log a JSON object per line.")] = False,
) -> None:
    """Recompute every network's tree sets and trips on a schedule, until SIGTERM or Ctrl-C."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # Set from another thread, since the interrupted one may be holding the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    handler = logging.StreamHandler()
    handler.setFormatter(_LogFormat(json))
    log = logging.getLogger("tdroute")
    log.addHandler(handler)
    log.setLevel(logging.INFO)

    from tdroute.scheduler.cluster import Cluster
    from tdroute.scheduler.loop import Scheduler
    from tdroute.scheduler.metrics import serving
    from tdroute.service.compiling.ahead import load_kernels

    with on.connect() as database, ExitStack() as stack:
        executor = stack.enter_context(closing(Cluster(cluster, database.url, stop))) if cluster else None
        observe = stack.enter_context(serving(metrics, database)) if metrics else None
        scheduler = Scheduler(database, interval, stop, executor, observe)
        load_kernels(log.info, stop)  # before it takes the lease, which a cycle that compiles would lose
        if not stop.is_set():
            log.info("ready")
            scheduler.run(cycles)
    log.info("stopped")


@app.command(rich_help_panel="Operate")
def status(on: OnServer, json: Json = False) -> None:
    """Show how fresh the trees and feeds are. Exits with 1 if any trees are stale."""
    with on.connect() as database:
        rows = database.status()
    if json or not rows:
        output.print_records(rows, json, "There are no tree sets; add one with `tdroute trees add`.")
    else:
        _print_status(rows)
    if any(row.stale for row in rows):
        output.note("Some trees are stale; `tdroute run` keeps them fresh.")
        raise typer.Exit(1)


def _print_status(rows: list[Status]) -> None:
    output.print_records([_status_row(row) for row in rows])
    by_network = {row.network: row for row in rows}
    for name, row in by_network.items():
        if row.position_backlog or row.matched_share is not None:
            share = "" if row.matched_share is None else f"; {row.matched_share:.0%} of the last hour's were matched"
            print(f"Positions of {output.cell(name)}: {row.position_backlog:,} waiting{share}.")
    if rows[0].blocked_by:
        holder = output.cell(rows[0].blocked_by)
        print(f"The space of old trees is held by {holder}. The database grows each cycle until that ends.")


def _status_row(row: Status) -> dict[str, object]:
    trees = "STALE" if row.stale else "fresh"
    feed = "live" if row.last_measured_at else None
    return {
        "network": row.network,
        "tree_set": row.tree_set,
        "trees": "not computed" if row.run_id is None else trees,
        "as_of": row.as_of,
        "age_s": row.age_seconds,
        "duration_s": row.duration_seconds,
        "roots": row.root_count,
        "feed": f"SILENT since {output.cell(row.last_measured_at)}" if row.feed_silent else feed,
        "error": row.error,
    }
