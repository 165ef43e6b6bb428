"""The keys of a plant file. What one key says about another is checked in `checks`."""

from datetime import UTC, datetime, time
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, StringConstraints, model_validator

from twin.errors import suggestion
from twin.plant.limits import Limit
from twin.plant.links import Alerts, Files, Folder, Influx, Mqtt, OpcUa, Service, Sql, Text, Topic, Weather
from twin.sections import Destination, Numbers, Section
from twin.units import KINDS, Unit
from twin.units.unit import BLOWER_EFFICIENCY, Bypass


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError(f"should be [low, high], with low below high, not {list(bounds)}.")
    return bounds


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'there is no time zone "{name}". {suggestion(name, sorted(available_timezones()))}') from None
    return name


def _cron(line: str) -> str:
    try:
        next(CronSim(line, datetime(2030, 1, 1, tzinfo=UTC), reverse=True))
    except (CronSimError, StopIteration) as error:
        example = 'Give minute, hour, day, month and weekday, such as "0 3 * * 1".'
        raise ValueError(f'"{line[:60]}" is no cron line ({error or "it never fires"}). {example}') from None
    return line


Cron = Annotated[str, AfterValidator(_cron)]
Name = Annotated[str, StringConstraints(pattern=r"^\w[\w-]{0,39}$")]
Range = Annotated[tuple[float, float], AfterValidator(_ordered)]
ErrorKind = Literal["absolute", "relative", "squared", "guarded"]

PUMPING = ("flow", "ratio", "sludge_age", "solids", "tss")

if TYPE_CHECKING:
    AnyUnit = Unit
else:
    AnyUnit = reduce(or_, KINDS)


class Influent(Section):
    to: Destination
    fractionation: Literal["harmony", "mass-balance"] = "harmony"
    parameters: Numbers = {}
    typical: Numbers
    bypass: Bypass | None = None


class Pump(Section):
    source: str = Field(alias="from")
    to: str
    flow: NonNegativeFloat | None = None
    ratio: NonNegativeFloat | None = None
    sludge_age: PositiveFloat | None = None
    solids: PositiveFloat | None = None
    tss: PositiveFloat | None = None  # in what it draws from a filter
    energy: NonNegativeFloat | None = None  # kWh/m³
    weekdays: Annotated[list[Annotated[int, Field(ge=1, le=7)]], Field(min_length=1, max_length=7)] | None = None

    @model_validator(mode="after")
    def _one_rule(self) -> "Pump":
        if len(self.given(*PUMPING)) != 1:
            raise ValueError("needs exactly one of flow, ratio, sludge_age, solids and tss.")
        if self.weekdays and self.flow is None:
            raise ValueError("runs on some weekdays, so it needs a flow: its mean over the whole week.")
        return self


class Stream(Section):
    to: str
    typical: Numbers
    degradable: float | None = Field(default=None, ge=0.05, le=1)  # of its `vs`

    @model_validator(mode="after")
    def _has_solids_to_degrade(self) -> "Stream":
        if self.degradable and "vs" not in self.typical:
            raise ValueError("has a degradable share, but no volatile solids. Add vs to its typical values.")
        return self


class Dose(Section):
    to: str
    chemical: str
    dose: NonNegativeFloat  # kg/d of metal, COD or alkali


class Blower(Section):
    """All machines on one header."""

    serves: Annotated[list[str], Field(min_length=1, max_length=100)]
    airflow: PositiveFloat | None = None  # the most, in m³/d at 20 °C
    least: NonNegativeFloat = 0
    efficiency: float = Field(default=BLOWER_EFFICIENCY, ge=0.1, le=1)  # from the wire to the air

    @model_validator(mode="after")
    def _can_turn_down(self) -> "Blower":
        if self.airflow and self.least > self.airflow:
            raise ValueError("has a least above its airflow, which is the most that it delivers. Swap them.")
        return self


class Controller(Section):
    measure: str
    adjust: str | Annotated[dict[str, PositiveFloat], Field(min_length=1)]
    setpoint: float
    gain: float
    integral_time: PositiveFloat
    tracking_time: float | None = Field(default=None, ge=1e-5)
    sensor_time: float = Field(default=0.0005, ge=1e-5)
    range: Range

    @property
    def targets(self) -> dict[str, float]:
        """Each setting that it adjusts, with its ratio to the controller's output."""
        return {self.adjust: 1.0} if isinstance(self.adjust, str) else self.adjust


class SignalOptions(Section):
    label: Text | None = None  # its name on screens and in alerts
    tag: Text | None = None
    topic: Topic | None = None
    unit: str | None = None
    delay_days: float = Field(default=0, ge=0, le=60)
    range: Range | None = None
    detection_limit: float | None = Field(default=None, gt=0)  # of a file's `ND`, in the file's unit
    sample: Literal["probe", "grab", "composite", "total", "interval"] | None = None  # the last two are for rain
    starts: time = time(0)
    between: Literal["hold", "line"] | None = None  # what lies between two readings
    empty: Literal["zero", "usual"] | None = None  # what a day without an entry means in a daily log
    measurement: Text | None = None  # in InfluxDB
    where: dict[Text, Text] = {}  # tags that select its series, in InfluxDB, Telegraf or Sparkplug


class Calibration(Section):
    method: str | None = None
    error: ErrorKind | None = None
    weights: Numbers = {}
    fit: dict[str, Range] = {}
    window_days: int | None = Field(default=None, ge=2, le=366)
    plain: bool = False  # as Kim et al.: no penalty for moving, and no gate


class Schedule(Section):
    forecast: Cron = "0 * * * *"
    fractionation: Cron = "0 0 * * *"
    calibration: Cron = "0 0 * * 1"
    horizon_days: int = Field(default=7, ge=1, le=30)


class Prices(Section):
    """Any other key is a dose's name, with the price of a kg."""

    currency: Annotated[str, StringConstraints(max_length=10)] = ""
    energy: NonNegativeFloat | Annotated[list[float], Field(min_length=24, max_length=24)] | None = None  # a kWh
    sludge: NonNegativeFloat | None = None  # a tonne of dry solids that leaves
    discharge: Numbers = {}  # a kg, by signal
    grid_co2: NonNegativeFloat | None = None  # kg for a kWh
    doses: Numbers = {}

    @model_validator(mode="before")
    @classmethod
    def _gather_doses(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if isinstance(hours := given.get("energy"), list) and len(hours) != 24:
            raise ValueError(f"energy has {len(hours)} prices. Give one, or 24 that start at midnight.")
        doses = {key: x for key, x in given.items() if key not in cls.model_fields}
        return {key: x for key, x in given.items() if key not in doses} | ({"doses": doses} if doses else {})

    @property
    def parts(self) -> list[str]:
        """The quantities of the costs that have a price."""
        priced = {
            "energy_cost": self.energy is not None,
            "sludge_cost": self.sludge is not None,
            "chemical_cost": bool(self.doses),
            "discharge_cost": bool(self.discharge),
        }
        return [quantity for quantity, given in priced.items() if given]


class Emissions(Section):
    """Factors that were measured at this plant, in place of the IPCC's."""

    n2o: float | None = Field(default=None, ge=0, le=0.25)  # kg of N₂O-N for a kg of the influent's nitrogen
    ch4: float | None = Field(default=None, ge=0, le=0.6)  # kg for a kg of the BOD that does not leave as sludge
    leak: float | None = Field(default=None, ge=0, le=1)  # of the digesters' methane


class PlantFile(Section):
    name: Text
    model: str = "asm1"
    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    altitude: float = Field(default=0, ge=-450, le=5000)  # m above the sea
    definitions: Literal["plant", "bsm"] | None = None  # by default "bsm" only where `typical` gives components
    display: Literal["metric", "us"] = "metric"  # the units that people read
    ignore: list[str] = []  # columns, and stored signals or places, that are left out without a warning
    assumed: list[str] = []  # values that nobody has confirmed, which are marked wherever they are shown
    influent: Influent
    units: dict[Name, Annotated[AnyUnit, Field(discriminator="kind")]] = Field(min_length=1, max_length=100)
    pumps: dict[Name, Pump] = Field(default={}, max_length=100)
    streams: dict[Name, Stream] = Field(default={}, max_length=20)
    doses: dict[Name, Dose] = Field(default={}, max_length=20)
    blowers: dict[Name, Blower] = Field(default={}, max_length=20)
    controllers: dict[Name, Controller] = Field(default={}, max_length=50)
    parameters: Numbers = {}
    signals: dict[str, SignalOptions | Annotated[list[SignalOptions], Field(min_length=1, max_length=10)]] = {}
    limits: dict[
        str, PositiveFloat | Limit | Annotated[list[PositiveFloat | Limit], Field(min_length=1, max_length=20)]
    ] = {}
    prices: Prices = Prices()
    emissions: Emissions = Emissions()
    calibration: Calibration = Calibration()
    schedule: Schedule = Schedule()
    mqtt: Mqtt | None = None
    influx: Influx | None = None
    files: Files | list[Files] = []
    folder: Folder | None = None
    sql: Sql | None = None
    opcua: OpcUa | None = None
    weather: Weather | None = None
    alerts: Alerts = Alerts()
    service: Service = Service()
