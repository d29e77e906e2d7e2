"""The command line. It only reads arguments and prints, and a command imports the heavy layers when it runs."""

import re
import sys
import warnings

from tdroute.model.errors import TdrouteError, without_password

_WESTERN_POINT = re.compile(r"-[\d.]+, ?-?[\d.]+")


def main() -> None:
    import typer

    from tdroute.cli import output
    from tdroute.cli.commands import app

    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    # A western longitude starts like an option. With a space before it, it reads as the point that it is.
    arguments = [f" {word}" if _WESTERN_POINT.fullmatch(word) else word for word in sys.argv[1:]]
    try:
        with output.watching_the_compiler(output.explain_compiling):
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
    for word in sys.argv[1:]:  # a message may repeat an argument: as it is, quoted, as a path, or after an =
        for text in (word, repr(word)[1:-1], word.replace("//", "/"), word.partition("=")[2]):
            message = message.replace(text, without_password(text))
    print("error:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(status)
