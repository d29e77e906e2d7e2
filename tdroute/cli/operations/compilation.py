"""The command that compiles the solver ahead of its first use."""

import time
from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App

app = App()


@app.command("compile", rich_help_panel="Operate")
def compile_ahead(
    timings: Annotated[bool, typer.Option("--timings", help="List the CPU time of each kernel.")] = False,
) -> None:
    """Compile the whole solver for this machine now, on every core. It needs no database."""
    from tdroute.service.compiling.ahead import compile_kernels

    started = time.monotonic()
    with output.progress("Looking for compiled code") as progress:
        count, seconds = compile_kernels(progress)
    if timings and seconds:
        slowest_first = sorted(seconds.items(), key=lambda row: -row[1])
        output.print_table(("kernel", "seconds"), slowest_first)
    work = f" {len(seconds)} were new, and took {time.monotonic() - started:.0f} s." if seconds else ""
    print(f"All {count} kernels are compiled.{work}")
