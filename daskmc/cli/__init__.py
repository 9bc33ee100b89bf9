"""The `daskmc` command. Numerical libraries are imported only once a command runs."""

import functools
import inspect
import logging
import sys
import warnings
from typing import Annotated

import typer

import daskmc
from daskmc.cli.commands import calibrate, greeks, price, risk, show, simulate, solve, stack, sweep
from daskmc.cli.terminal import tell
from daskmc.core.errors import InputError, PricingWarning, RunError


class _Notices(logging.Handler):
    """Shows what the package logs, such as a lost job."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"daskmc {daskmc.__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def root(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Monte Carlo option pricing on Dask."""

    for module in (price, solve, calibrate, sweep, show, greeks, risk, simulate, stack):
        # Left to itself, the list of commands cuts a long summary short.
        summary = (inspect.getdoc(module.command) or "").partition("\n")[0]
        app.command(module.__name__.rpartition(".")[2], short_help=summary)(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exit 0 on success, 2 on bad input, 1 when a run fails, 130 on Ctrl-C and 143 on SIGTERM."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("daskmc").handlers = [_Notices()]
    logging.getLogger("daskmc.compiling").setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.simplefilter("always", PricingWarning)
        tell_once = functools.cache(tell)
        warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
        try:
            build_app()(arguments, prog_name="daskmc")
        except (InputError, RunError, OSError, MemoryError) as error:
            tell(f"error: {str(error) or 'out of memory'}")
            sys.exit(2 if isinstance(error, InputError) else 1)
