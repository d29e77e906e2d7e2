"""Arguments and printing, nothing else. Commands import the heavy layers only when they run."""

import re
import sys
import warnings

from tdroute.model.errors import TdrouteError


def main() -> None:
    import typer

    from tdroute.cli.commands import app

    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    # A western longitude starts like an option. With a space before it, it reads as the point that it is.
    arguments = [f" {word}" if re.fullmatch(r"-[\d.]+, ?-?[\d.]+", word) else word for word in sys.argv[1:]]
    try:
        sys.exit(app(arguments, standalone_mode=False, prog_name="tdroute"))
    except TdrouteError as error:
        _fail(str(error), 1)
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        if message := error.format_message().rstrip("."):
            _fail(f"{message}; see `{context.command_path if context else 'tdroute'} --help`", 2)
        sys.exit(2)
    except MemoryError:
        _fail("out of memory; use a subnetwork, or a machine with more", 1)
    except (typer.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)


def _fail(message: str, status: int) -> None:
    print("error:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(status)
