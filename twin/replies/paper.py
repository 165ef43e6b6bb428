"""The report as one page that needs no server and prints, and its tables as a workbook."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from jinja2 import Environment, FileSystemLoader

from twin.plant.display import Display
from twin.plant.plant import Plant
from twin.replies.review_shapes import Course, Report

_WIDTH, _HEIGHT = 300, 70  # of a chart's plot


def write(plant: Plant, report: Report, path: Path) -> None:
    """The workbook if the name ends in .xlsx, and else the page."""
    path.write_bytes(as_workbook(plant, report) if path.suffix.lower() == ".xlsx" else as_page(plant, report).encode())


def as_page(plant: Plant, report: Report) -> str:
    display = plant.display
    environment = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True)
    environment.filters |= {"number": _number, "worded": lambda text: _capital(display.sentence(text))}
    charts = [_chart(display, x) for x in report["courses"]]
    return environment.get_template("paper.html").render(report=report, display=display, charts=charts)


def as_workbook(plant: Plant, report: Report) -> bytes:
    """The report's tables as a workbook, in the units that people read. Text is never taken for a formula or a link."""
    from xlsxwriter import Workbook

    file = io.BytesIO()
    with Workbook(file, {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}) as book:
        for title, (header, *rows) in _sheets(plant.display, report):
            sheet = book.add_worksheet(title)
            sheet.write_row(0, 0, header, book.add_format({"bold": True}))
            for number, row in enumerate(rows, 1):
                sheet.write_row(number, 0, row)
            sheet.autofit()
    with ZipFile(file, "a") as archive:  # a spreadsheet program drops this, so an edited copy is never replaced
        archive.comment = b"made by Twin"
    return file.getvalue()


def _sheets(display: Display, report: Report) -> Iterator[tuple[str, list[list[Any]]]]:
    periods = report["periods"]
    figures: list[list[Any]] = [["table", "figure", "unit", *(x for name in periods for x in (name, "basis"))]]
    figures[0] += ["low", "high", "note"]
    for table in report["tables"]:
        for row in table["rows"]:
            shown, now = display.of(row["unit"], row["signal"]), row["cells"][0]
            cells = [y for x in row["cells"] for y in ((shown.value(x["value"]), x["basis"]) if x else (None, None))]
            band = [now and now["low"], now and now["high"]]
            figures.append([table["title"], row["label"], shown.unit, *cells, *band, display.sentence(row["note"])])
    yield "Figures", figures
    columns = "windows", "broken", "worst"
    permit: list[list[Any]] = [["signal", "rule", "unit", *(f"{key}, {name}" for name in periods for key in columns)]]
    for rule in report["permit"]:
        judged = [
            y for x in rule["periods"] for y in (x["windows"], x["broken"], display.value(x["worst"], rule["unit"]))
        ]
        permit.append([rule["label"], display.sentence(rule["rule"]), display.of(rule["unit"]).unit, *judged])
    yield "Permit", permit
    courses = report["courses"]
    header = ["day", *(f"{x['label']}, {display.of(x['unit'], x['signal']).unit}" for x in courses)]
    values = [[display.value(y, x["unit"], x["signal"]) for y in x["measured"]] for x in courses]
    yield "Days", [header, *map(list, zip(courses[0]["day"] if courses else (), *values))]
    yield "Data", [["days with a value", *periods], *([x["label"], *x["days"]] for x in report["completeness"])]
    skills = [[x["label"], x["ratio"], x["band"], x["cases"]] for x in report["forecasts"]]
    yield "Forecasts", [["signal", "error over the naive guess's", "share inside the band", "cases"], *skills]


def _chart(display: Display, course: Course) -> dict[str, Any]:
    shown, limit = display.of(course["unit"], course["signal"]), course["limit"]
    values = {i: shown.value(x) for i, x in enumerate(course["measured"]) if x is not None}
    # Only a limit on each day can be held against these points.
    daily = limit.get("max") if limit and limit["average_days"] == 1 else None
    highest = max([*values.values(), shown.value(daily or 0), 1e-9])
    step = 10 ** math.floor(math.log10(highest)) / 2
    top, count = step * (highest // step + 1), len(course["day"])
    return {
        "title": f"{course['label']}, {shown.unit}".removesuffix(", "),
        "top": top,
        "points": [
            (round(_WIDTH * (i + 0.5) / count, 1), round(_HEIGHT * (1 - x / top), 1)) for i, x in values.items()
        ],
        "radius": 2.2 if count < 40 else 1.1,
        "limit": round(_HEIGHT * (1 - shown.value(daily) / top), 1) if daily else None,
        "days": (course["day"][0], course["day"][-1]),
    }


def _number(x: float | None) -> str:
    return "–" if x is None else f"{float(f'{x:.3g}'):,.10g}"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
