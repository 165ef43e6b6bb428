"""Commands that use the store, whether or not the service runs."""

import gc
import time
from pathlib import Path
from typing import Annotated

import typer

from twin.cli import options as given
from twin.cli import outputs
from twin.cli.output import counted, print_json, print_table, progress, warn
from twin.errors import InputError

app = typer.Typer()
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")]


@app.command("import")
def import_(
    plant: given.PlantFile,
    data: given.DataFiles,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Put data files into the store."""
    from twin.service.importing import import_files

    conventions, store = (
        given.conventions_from(day_first, month_first, decimal),
        given.store_from(plant, state, create=True),
    )
    gc.set_threshold(100_000, 50, 100)  # a file's many rows hold no cycles to look for
    with progress("Importing"):
        found = import_files(store, data, conventions, given.user())
    for text in found["warnings"]:
        warn(text)
    if as_json:
        return print_json(found)
    print_table(
        ("signal", "values", "first", "last", "taken by"),
        [(n, x["count"], x["first"], x["last"], ", ".join(x["instruments"])) for n, x in found["signals"].items()],
    )
    print(*found["passed"], counted(found["taken"], found["left"]), sep="\n")
    return print(f"{found['stored']:,} new or corrected values are in {store.folder}.")


@app.command()
def export(
    plant: given.PlantFile,
    out: given.Out,
    state: given.State = None,
    force: given.Force = False,
) -> None:
    """Write every stored measurement as time,signal,value,sample."""
    from twin.service.exporting import export_to

    store = given.store_from(plant, state, create=False)
    outputs.check_out(out, [plant, store.database.path])
    if lost := export_to(store, out, force=force):
        warn(f"the store is damaged. {out} has all that can be read, and lacks some of {'; '.join(lost)}.")
    elif store.measurements.marks():
        warn(f"{out} holds the values that are marked as bad, but not their marks. `twin backup` keeps those.")


@app.command()
def backup(plant: given.PlantFile, out: given.Out, state: given.State = None) -> None:
    """Copy the whole store to a new file."""
    if out.exists() or out.is_symlink():
        raise InputError(f"{out}: exists already. Choose another name.")
    given.store_from(plant, state, create=False).database.back_up(out)
    print(f"Saved {out}. To restore it, run: twin restore {plant} {out}")


@app.command()
def restore(
    plant: given.PlantFile,
    backup: Annotated[Path, typer.Argument(help="A file that `twin backup` wrote.")],
    state: given.State = None,
) -> None:
    """Check a backup, and put it in the store's place. The service must be stopped."""
    from twin.service import restoring

    described = given.plant_from(plant)
    folder = given.state_folder(described, state)
    kept = restoring.restore(described, backup, folder)
    print(f"Restored {backup} to {folder}.")
    if kept:
        print(f"The store that was there is now in {kept}. What only it has, `twin export --state` can save.")


@app.command()
def serve(
    plant: given.PlantFile,
    state: given.State = None,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    cluster: given.Cluster = None,
) -> None:
    """Run the service and its dashboard."""
    from twin.web.server import serve

    store = given.store_from(plant, state, create=True)
    serve(store, host, port, given.executor_from(cluster))


@app.command()
def status(
    plant: given.PlantFile,
    state: given.State = None,
    as_json: given.Json = False,
    sludge_age: Annotated[float | None, typer.Option(help="A target in days, for today's wasting.")] = None,
    mlss: Annotated[float | None, typer.Option(help="A target in mg/L, for today's wasting.")] = None,
) -> None:
    """Health, risks, wasting, findings, data and calibrations. It exits with 1 if the twin is failing or was killed."""
    from twin.cli.status import print_status
    from twin.replies import views
    from twin.replies.wasting import with_target
    from twin.service.pulse import stored_status, was_killed

    store = given.store_from(plant, state, create=False)
    found = stored_status(store)
    if sludge_age is not None or mlss is not None:
        if not found["wasting"]:
            raise InputError("today's wasting needs a tank and a forecast. Start the service, and ask again.")
        found["wasting"] = with_target(store.plant, found["wasting"], sludge_age, mlss)
    if as_json:
        print_json(found)
    else:
        attempts = store.checkpoints.attempts(5) if found["calibration"] else []
        print_status(store.plant, found, [views.calibration(store.plant, x) for x in attempts])
    if found["health"] == "failing" or (found["health"] == "stopped" and was_killed(store)):
        raise typer.Exit(1)


@app.command()
def recalibrate(plant: given.PlantFile, state: given.State = None, as_json: given.Json = False) -> None:
    """Re-estimate the parameters now."""
    _calibration_job("calibration", None, plant, state, as_json)


@app.command()
def rollback(
    plant: given.PlantFile,
    to: Annotated[
        int | None, typer.Option(min=0, max=2**62, help="A calibration's number, or 0 for the plant file.")
    ] = None,
    state: given.State = None,
    as_json: given.Json = False,
) -> None:
    """Restore the parameters from before the last change."""
    _calibration_job("rollback", to, plant, state, as_json)


def _calibration_job(kind: str, target: int | None, plant: Path, state: Path | None, as_json: bool) -> None:
    from twin.replies import views
    from twin.service.rollback import request_rollback
    from twin.service.service import wait_for

    store = given.store_from(plant, state, create=False)
    with progress("Working") as report:
        asked = "command line", given.user(), time.time()
        key = request_rollback(store, *asked, target) if kind == "rollback" else store.jobs.request(kind, *asked)
        job = wait_for(store, key, report)
    if job.status == "failed":
        raise InputError(job.message)
    found = next(views.calibration(store.plant, x) for x in store.checkpoints.attempts(20) if x.id == job.attempt)
    if as_json:
        return print_json(found)
    print(f"Calibration {found['id']}: {found['verdict']}. {found['reason']}")
    return print_table(("parameter in force", "value"), found["parameters"].items()) if found["parameters"] else None


@app.command()
def alerts(
    plant: given.PlantFile,
    test: Annotated[bool, typer.Option("--test", help="Send one now, by every channel.")] = False,
    state: given.State = None,
    as_json: given.Json = False,
) -> None:
    """List past alerts, the newest first."""
    from twin.service.alerts import past_alerts
    from twin.service.sending import send_test

    if test:
        channels = send_test(given.plant_from(plant))
        return print_json({"sent": channels}) if as_json else print(f"Sent a test by {' and '.join(channels)}.")
    past = past_alerts(given.store_from(plant, state, create=False))
    if as_json:
        return print_json({"alerts": past})
    rows = [
        (x["time"], x["kind"], x["event"], x["body"].partition("\n")[0], *x.get("undelivered", [""])[:1]) for x in past
    ]
    return (
        print_table(("at", "kind", "event", "text", "not delivered"), rows)
        if rows
        else print("There has been no alert.")
    )
