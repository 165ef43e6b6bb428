"""The `twin` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import os
import sys

import typer

from twin.cli import asking, correcting, modelling, operating, reviewing, setting_up, studying

app = typer.Typer(
    help="A self-calibrating digital twin that forecasts a wastewater treatment plant's effluent.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _group in setting_up, modelling, asking, reviewing, studying, operating, correcting:
    app.add_typer(_group.app)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"twin {version('plant-twin')}")
        raise typer.Exit


@app.callback()
def _options(_: bool = typer.Option(False, "--version", callback=_version, help="Print the version.")) -> None:
    pass


def main() -> None:
    # Twin's matrices are small, and the kernel's own threads use the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries' many objects live to the end, and looking through them for garbage is a quarter of a short command.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    from connectors.points import SourceError
    from twin.errors import InputError

    try:
        app(prog_name="twin")
    except (InputError, SourceError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"{error.filename or 'twin'}: {error.strerror or error}. Check the path and the disk.", file=sys.stderr)
        sys.exit(2)
