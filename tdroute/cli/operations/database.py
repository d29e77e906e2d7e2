"""The commands for the PostgreSQL server, its schema and its roles."""

from typing import Annotated, Literal

import typer

from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import OnServer

app = App()
db = App(no_args_is_help=True, help="The server and its schema.")
app.add_typer(db, name="db", rich_help_panel="Operate")


@db.command()
def url(on: OnServer) -> None:
    """Print the URL for psql, starting the embedded server if that is the one in use."""
    from tdroute.service import administration

    print(administration.url_for_psql(on.url))


@db.command()
def upgrade(on: OnServer) -> None:
    """Set up the schema, or bring it to this version."""
    from tdroute.service import administration

    before, after = administration.upgrade(on.url)
    print(f"The schema is at {after}" + (", as it was." if before == after else f" (was: {before or 'empty'})."))


@db.command()
def grant(
    on: OnServer,
    access: Annotated[
        Literal["reader", "dashboard", "feed", "trips"],
        typer.Argument(
            help="A reader may read everything but GPS positions. A dashboard may read only roads and trees. "
            "A feed may only add data. With trips, the role may only manage standing trips."
        ),
    ],
    role: Annotated[str, typer.Argument(metavar="ROLE", help="An existing PostgreSQL role.")],
) -> None:
    """Give a role the rights of a reader, a dashboard or a feed, or those to manage trips."""
    from tdroute.service import administration

    with on.connect() as database:
        administration.grant(database, access, role)
    rights = "to manage trips" if access == "trips" else f"of a {access}"
    print(f"Granted {role} the rights {rights}.")


@db.command("unlogged-trees")
def unlogged_trees(
    on: OnServer, setting: Annotated[Literal["on", "off"], typer.Argument(help="At first it is off.")]
) -> None:
    """Keep trees out of the write-ahead log. They then do not reach standbys, and a crash empties them."""
    with on.connect() as database:
        database.set_unlogged_trees(setting == "on")
    print("Trees are unlogged." if setting == "on" else "Trees are logged.")


@db.command()
def stop() -> None:
    """Stop the embedded server. Its data stays."""
    from tdroute.service import administration

    print("Stopped the embedded server." if administration.stop_embedded() else "The embedded server is not running.")
