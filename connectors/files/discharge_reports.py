"""The US regulator's download of discharge monitoring reports, in which each row is one statistic of one period."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

from connectors.files.rows import Row, Sheet, first_rows
from connectors.files.times import DAY, is_date, parse_time

_NEEDED = {"monitoring_period_end_date", "parameter_desc", "dmr_value_nmbr"}
# The download of a whole state has only the codes.
_LOCATIONS = {"1": "Effluent Gross", "G": "Raw Sewage Influent", "K": "Percent Removal"}
_STATISTICS = {"MK": "MO AVG", "3C": "30DA AVG", "WA": "WKLY AVG", "7A": "7 DA AVG", "AB": "ANNL AVG"}
_STATISTICS |= {"DB": "DAILY AV", "DD": "DAILY MX", "DC": "DAILY MN", "MB": "MAXIMUM", "ME": "MINIMUM"}


class Report(NamedTuple):
    line: int
    permit: str
    outfall: str
    location: str
    parameter: str
    code: str  # of the parameter
    statistic: str
    end: date  # of its period
    value: str  # with its sign
    unit: str
    limit: str
    limit_sign: str
    limit_unit: str

    @property
    def name(self) -> str:
        return " ".join(
            f"{self.permit} {self.outfall} {self.location} {self.parameter} {self.statistic} {self.limit_unit}".split()
        )


def is_download(sheet: Sheet) -> bool:
    return any(set(map(str.lower, cells)) >= _NEEDED for _, cells in first_rows(sheet)[:1])


def reports_on(sheet: Sheet) -> Iterator[Report]:
    rows = sheet.rows()
    names = list(map(str.lower, next(rows)[1]))
    for line, cells in rows:
        if is_date(end := _of(row := dict(zip(names, cells)), "monitoring_period_end_date")):
            location, statistic = _of(row, "monitoring_location_code"), _of(row, "statistical_base_code")
            yield Report(
                line=line,
                permit=_of(row, "npdes_id", "external_permit_nmbr"),
                outfall=_of(row, "perm_feature_nmbr").zfill(3),
                location=_LOCATIONS.get(location, _of(row, "monitoring_location_desc", "monitoring_location_code")),
                parameter=_of(row, "parameter_desc"),
                code=_of(row, "parameter_code").zfill(5),
                statistic=_of(row, "statistical_base_short_desc") or _STATISTICS.get(statistic, statistic),
                end=date(1970, 1, 1) + timedelta(parse_time(end, "month").seconds // DAY),
                value=_of(row, "dmr_value_qualifier_code").strip("=ET") + _of(row, "dmr_value_nmbr"),
                unit=_of(row, "dmr_unit_desc", "limit_unit_desc"),
                limit=_of(row, "limit_value_nmbr"),
                limit_sign=_of(row, "limit_value_qualifier_code"),
                limit_unit=_of(row, "limit_unit_desc", "dmr_unit_desc"),
            )


def as_long_table(sheet: Sheet) -> Sheet:
    """Any other sheet stays as it is."""

    def rows() -> Iterator[Row]:
        yield 1, ["time", "name", "value", "unit"]
        yield from ((x.line, [str(x.end), x.name, x.value, x.unit]) for x in reports_on(sheet))

    return replace(sheet, form="discharge monitoring reports", rows=rows) if is_download(sheet) else sheet


def _of(row: dict[str, str], name: str, otherwise: str = "") -> str:
    return row.get(name, "").strip() or row.get(otherwise, "").strip()
