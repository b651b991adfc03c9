"""The `stableou` command."""

import atexit
import gc
import io
import sys

import typer

from stableou import __version__
from stableou.base.errors import InputError
from stableou.cli import archive, studies
from stableou.cli.fit import fit
from stableou.cli.simulate import simulate

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command()(fit)
app.command()(simulate)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"stableou {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
    ),
) -> None:
    """Simulation studies and inference for the stable Ornstein-Uhlenbeck regression."""


for command in (studies.init, studies.plan, studies.run, studies.report, studies.replay):
    app.command()(command)
app.command()(archive.pack)
app.command()(archive.verify)


def main() -> None:
    # Loading the libraries makes half a million objects, which the collector would search again and again.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # A name from a study may have letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="stableou")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
