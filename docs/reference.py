"""Print reference.md from the code. `make reference` runs this."""

import sys

import typer.main
from fastapi import FastAPI

from twin.cli.main import app
from twin.models.file import BUILT_IN, load_model
from twin.optimize.methods import METHODS
from twin.plant import limits, links, schema
from twin.plant.wastewater import INFLUENT
from twin.sections import Section
from twin.units import KINDS, diffusers, primary, sbr, settler, tank
from twin.units.filter import FILTERING, THICKENING
from twin.units.unit import Bypass
from twin.web.access import identity
from twin.web.routes import ROUTERS

TABLES = {
    "top level": schema.PlantFile,
    "`[influent]`": schema.Influent,
    **{kind.__name__.lower(): kind for kind in KINDS},
    "a tank's timed `cycle`": tank.Timed,
    "a tank's `cycle` by probe": tank.Probed,
    "an sbr's `minutes`": sbr.Phases,
    "`bypass`": Bypass,
    "`[pumps]`": schema.Pump,
    "`[streams]`": schema.Stream,
    "`[doses]`": schema.Dose,
    "`[blowers]`": schema.Blower,
    "`[controllers]`": schema.Controller,
    "`[signals]`": schema.SignalOptions,
    "`[limits]`": limits.Limit,
    "`[calibration]`": schema.Calibration,
    "`[schedule]`": schema.Schedule,
    **{
        f"`[{x.__name__.lower()}]`": x
        for x in (
            links.Files,
            links.Folder,
            links.Sql,
            links.OpcUa,
            links.Mqtt,
            links.Influx,
            links.Weather,
            links.Alerts,
        )
    },
    "`[alerts.mail]`": links.Mail,
    "`[service]`": schema.Service,
}
UNIT_PARAMETERS = {
    "Influent": INFLUENT,
    "Tank with fine diffusers": diffusers.parameters_of("fine", None),
    "Tank with a surface aerator": diffusers.parameters_of("surface", None),
    "Batch reactor": sbr.DECANT,
    "Takács settler (Vesilind has the first four)": settler.TAKACS,
    "Ideal settler": settler.IDEAL,
    "Filter": FILTERING,
    "Filter whose pump holds a `tss`": THICKENING,
    "Primary": primary.OTTERPOHL,
    "Primary with `cells`": primary.CASCADE,
}


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in header, ["---"] * len(header), *rows:
        print(f"| {' | '.join(map(str, row))} |")


def keys_of(kind):
    def key(name, field):
        plain = field.default not in (None, {}, []) and not isinstance(field.default, Section)
        text = f"`{field.alias or name}`"
        return (
            f"**{text}**"
            if field.is_required()
            else f"{text} ({str(field.default).lower() if field.annotation is bool else field.default})"
            if plain
            else text
        )

    return (
        ", ".join(key(name, field) for name, field in kind.model_fields.items())
        .replace("*", "\\*")
        .replace("\\*\\*", "**")
    )


def parameter_table(title, found):
    rows = [
        (f"`{name}`", f"{x.value:g}", x.unit, "{:g} to {:g}".format(*x.bounds), x.drifts or "", x.about)
        for name, x in found.items()
    ]
    table(title, ["Name", "Default", "Unit", "Range", "Drifts", "Meaning"], rows)


def main():
    sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    print("# Reference\n\nWritten from the code by `make reference`.")
    commands = typer.main.get_command(app).commands.items()
    rows = [
        (
            f"`{name}`",
            " ".join(f"`{x.opts[0] if x.opts[0][0] == '-' else x.metavar or x.name.upper()}`" for x in c.params),
            c.help,
        )
        for name, c in commands
    ]
    table("## Commands", ["`twin`", "Arguments", "What it does"], rows)
    print(f"\n`--method` is one of {', '.join(f'`{name}`' for name in METHODS)}.")
    routes = FastAPI()
    changing = {
        (method, route.path)
        for router in ROUTERS
        for route in router.routes
        for method in route.methods
        if any(x.call is identity for x in route.dependant.dependencies)
    }
    for router in ROUTERS:
        routes.include_router(router, prefix="/api/v1")
    rows = [
        (
            f"`{method.upper()} {path}`",
            "yes" if (method.upper(), path.removeprefix("/api/v1")) in changing else "",
            x["description"],
        )
        for path, ways in routes.openapi()["paths"].items()
        for method, x in ways.items()
    ]
    table("## HTTP routes", ["Route", "Needs the token on loopback too", "What it does"], rows)
    table(
        "## Plant file keys\n\nBold keys are required, and defaults are in brackets.",
        ["Table", "Keys"],
        [(name, keys_of(kind)) for name, kind in TABLES.items()],
    )
    print("\n## Parameters\n\nThe twin fits only those that drift, unless `fit` names others.")
    for title, found in UNIT_PARAMETERS.items():
        parameter_table(f"### {title}", found)
    for name in BUILT_IN:
        model = load_model(name)
        parameter_table(
            f"### `{name}`, at {model.reference_temperature:g} °C\n\nComponents: {', '.join(model.components)}.",
            model.parameters,
        )


if __name__ == "__main__":
    main()
