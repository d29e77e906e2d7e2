"""The commands that define tree sets, and read their published trees."""

from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import (
    Json,
    ModeOption,
    OnNetwork,
    ProfileName,
    Saving,
    SubnetworkOption,
    place_list,
    time_option,
)
from tdroute.model.arguments import Direction

app = App()
trees = App(no_args_is_help=True, help="The tree sets that each cycle computes.")
app.add_typer(trees, name="trees", rich_help_panel="Operate")

SetName = Annotated[str, typer.Argument(metavar="SET", help="The tree set's name.")]
SetOption = Annotated[str, typer.Option(metavar="SET", help="The tree set to read.")]


@trees.command()
def add(
    on: OnNetwork,
    name: SetName,
    roots: Annotated[
        str, typer.Option(metavar="ID,ID|@LON,LAT;…|@FILE|zones|all", help="The nodes to grow trees from.")
    ],
    subnetwork: SubnetworkOption = None,
    mode: ModeOption = "anticipatory",
    direction: Annotated[
        Direction,
        typer.Option(
            help="depart is for trips from the roots, arrive for trips to them, and guidance for the next link to them."
        ),
    ] = "depart",
    offset: Annotated[int, typer.Option(metavar="S", help="Depart or arrive this long after each cycle.")] = 0,
    horizon: Annotated[int, typer.Option(metavar="S", help="How far ahead guidance reaches.")] = 3600,
    step: Annotated[int, typer.Option(metavar="S", help="The time step of guidance.")] = 60,
    profile: ProfileName = None,
) -> None:
    """Add a tree set. Every cycle then computes the fastest-path tree of each of its roots."""
    with on.open() as handle:
        handle.add_tree_set(
            name,
            roots if roots in ("zones", "all") else place_list(roots),
            subnetwork=subnetwork,
            mode=mode,
            direction=direction,
            offset_seconds=offset,
            horizon_seconds=horizon,
            step_seconds=step,
            profile=profile,
        )
    print(f"Added tree set {name}. The next cycle computes it: `tdroute recompute` or `tdroute run`.")


@trees.command("list")
def list_sets(on: OnNetwork, json: Json = False) -> None:
    """List a network's tree sets."""
    with on.open() as handle:
        output.print_records(handle.tree_sets(), json, "There are no tree sets; add one with `tdroute trees add`.")


@trees.command()
def show(
    on: OnNetwork,
    root: Annotated[str, typer.Argument(metavar="ROOT", help="The root's node id, or @lon,lat.")],
    saving: Saving,
    tree_set: SetOption = "default",
    json: Json = False,
) -> None:
    """Print a root's published tree."""
    with on.open() as handle:
        tree = handle.tree(root, tree_set)
        saving.save(handle, tree)
    output.print_tree(tree, json, saving.path)


@trees.command()
def drop(on: OnNetwork, name: SetName) -> None:
    """Delete a tree set and its trees."""
    with on.open() as handle:
        handle.drop_tree_set(name)
    print(f"Dropped tree set {name}.")


@trees.command("next-link")
def next_link(
    on: OnNetwork,
    node: Annotated[str, typer.Argument(metavar="FROM", help="The node at which the vehicle is.")],
    destination: Annotated[str, typer.Argument(metavar="TO", help="A root of a guidance tree set.")],
    at: Annotated[str | None, time_option("When it is there. Default: now.")] = None,
    after_link: Annotated[
        bool,
        typer.Option("--after-link", help="Read FROM as the link that the vehicle leaves, so that turn rules hold."),
    ] = False,
    tree_set: SetOption = "default",
    json: Json = False,
) -> None:
    """Print the link to take, by the published guidance."""
    with on.open() as handle:
        look_up = handle.next_link_after if after_link else handle.next_link
        link = look_up(node, destination, at, tree_set=tree_set)
    print(output.as_json({"link": link}) if json else output.cell(link))
