"""tdroute trees ..."""

from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.common import (
    DatabaseUrl,
    Json,
    ModeOption,
    NetworkName,
    Output,
    Plot,
    SubnetworkOption,
    id_list,
    open_network,
    save,
    time_option,
)
from tdroute.model.arguments import Direction

app = typer.Typer()
trees = typer.Typer(no_args_is_help=True, help="The tree sets that each cycle computes.")
app.add_typer(trees, name="trees", rich_help_panel="Operate")

SetName = Annotated[str, typer.Argument(metavar="SET", help="The tree set's name.")]
SetOption = Annotated[str, typer.Option(metavar="SET", help="The tree set to read.")]


@trees.command()
def add(
    context: typer.Context,
    network: NetworkName,
    name: SetName,
    roots: Annotated[str, typer.Option(metavar="ID,ID|@FILE|zones|all", help="The nodes to grow trees from.")],
    subnetwork: SubnetworkOption = None,
    mode: ModeOption = "anticipatory",
    direction: Annotated[Direction, typer.Option(help="From the roots, to them, or next links to them.")] = "depart",
    offset: Annotated[int, typer.Option(metavar="S", help="Depart or arrive this long after each cycle.")] = 0,
    horizon: Annotated[int, typer.Option(metavar="S", help="How far ahead guidance reaches.")] = 3600,
    step: Annotated[int, typer.Option(metavar="S", help="The time step of guidance.")] = 60,
    database_url: DatabaseUrl = None,
) -> None:
    """Order trees for every cycle."""
    with open_network(context, network) as handle:
        handle.add_tree_set(
            name,
            roots if roots in ("zones", "all") else id_list(roots),
            subnetwork=subnetwork,
            mode=mode,
            direction=direction,
            offset_seconds=offset,
            horizon_seconds=horizon,
            step_seconds=step,
        )
    print(f"Added tree set {name}. The next cycle computes it: `tdroute recompute` or `tdroute run`.")


@trees.command("list")
def list_sets(
    context: typer.Context, network: NetworkName, json: Json = False, database_url: DatabaseUrl = None
) -> None:
    """List a network's tree sets."""
    with open_network(context, network) as handle:
        output.print_records(handle.tree_sets(), json, "There are no tree sets; add one with `tdroute trees add`.")


@trees.command()
def show(
    context: typer.Context,
    network: NetworkName,
    root: Annotated[str, typer.Argument(metavar="ROOT", help="The root's node id.")],
    tree_set: SetOption = "default",
    file: Output = None,
    plot: Plot = None,
    json: Json = False,
    database_url: DatabaseUrl = None,
) -> None:
    """Print a root's published tree."""
    with open_network(context, network) as handle:
        tree = handle.tree(root, tree_set)
        save(handle, tree, file, plot)
    output.print_tree(tree, json, file or plot)


@trees.command()
def drop(context: typer.Context, network: NetworkName, name: SetName, database_url: DatabaseUrl = None) -> None:
    """Delete a tree set and its trees."""
    with open_network(context, network) as handle:
        handle.drop_tree_set(name)
    print(f"Dropped tree set {name}.")


@trees.command("next-link")
def next_link(
    context: typer.Context,
    network: NetworkName,
    node: Annotated[str, typer.Argument(metavar="FROM", help="The node at which the vehicle is.")],
    destination: Annotated[str, typer.Argument(metavar="TO", help="A root of a guidance tree set.")],
    at: Annotated[str | None, time_option("When it is there. Default: now.")] = None,
    after_link: Annotated[bool, typer.Option("--after-link", help="FROM is a link, so that turn rules hold.")] = False,
    tree_set: SetOption = "default",
    json: Json = False,
    database_url: DatabaseUrl = None,
) -> None:
    """Print the link to take, by the published guidance."""
    with open_network(context, network) as handle:
        link = (handle.next_link_after if after_link else handle.next_link)(node, destination, at, tree_set=tree_set)
    print(output.as_json({"link": link}) if json else output.cell(link))
