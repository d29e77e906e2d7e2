"""The command that looks for faults in a network and its traffic."""

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, OnNetwork
from tdroute.model.errors import counted, listed

app = App()
_CONSEQUENCE = {
    "allowed": "Waiting is allowed, so routes wait these out and stay exact.",
    "forbidden": "Waiting is forbidden, so trees may be upper bounds and routes use the Cooke-Halsey search.",
}


@app.command(rich_help_panel="Networks")
def check(on: OnNetwork, json: Json = False) -> None:
    """Find breaches of FIFO (Assumption 1), unreachable parts, implausible speeds, bad sensors and map errors.

    A link breaks FIFO, or first in, first out, if a vehicle that enters it later can leave it sooner.
    """
    with output.progress("checking"), on.open() as handle:
        report = handle.check()
    if json:
        output.print_json(report)
        return
    if violations := report.fifo_violations:
        print(f"Assumption 1 (FIFO) fails in {counted(len(violations), 'place')}:", end=" ")
        print("entering at the end gets out these seconds sooner.")
        output.print_records(violations[: output.MOST_ROWS])
        print(_CONSEQUENCE[report.waiting])
    else:
        print("Assumption 1 (FIFO) holds. No vehicle can leave a link sooner by entering it later.")
    if nodes := report.unreachable_nodes:
        print(f"\nNot connected both ways with the largest part: {counted(len(nodes), 'node')}, {listed(nodes)}.")
    else:
        print("\nEvery node can reach every other.")
    print(f"\n{counted(len(report.implausible_speeds), 'link')} with an implausible speed.")
    if report.implausible_speeds:
        output.print_records(report.implausible_speeds[: output.MOST_ROWS])
    if sensors := report.suspect_sensors:
        print("\nReadings of the last measured day that forecasts leave out, with the last of each:")
        output.print_records(sensors[: output.MOST_ROWS])
    if places := report.map_contradictions:
        print("\nWhere vehicles keep driving against the map, which may be wrong or out of date there:")
        output.print_records(places[: output.MOST_ROWS])
    for disagreement in report.time_zone_disagreements:
        print(f"\nTime zones: {disagreement}.")
    if max(len(violations), len(report.implausible_speeds), len(sensors), len(places)) > output.MOST_ROWS:
        output.note(f"Each table shows its first {output.MOST_ROWS} rows; --json gives all.")
