"""A biokinetic model, ready to use: every coefficient is an expression in its parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from twin.arrays import Number, Values
from twin.models.expression import Expression, evaluate
from twin.sections import Section

Weights = dict[str, Expression]  # by component

# What a model's [influent] table may use: COD and its fractions in g/m³, then what is measured as it is.
INFLUENT_FRACTIONS = (
    *("cod", "readily", "acetate", "soluble_inert", "slowly", "particulate_inert"),
    *("norg", "no3", "alkalinity", "oxygen", "minerals"),
)


class Parameter(Section):
    value: NonNegativeFloat
    unit: str = ""
    about: str = ""
    range: tuple[NonNegativeFloat, NonNegativeFloat] | None = None
    theta: PositiveFloat = 1.0  # factor for each °C above the reference temperature
    drifts: Literal["fast", "slow"] | None = None  # over weeks or over seasons; only then may the twin choose to fit it
    spread: PositiveFloat | None = None  # of its logarithm between plants; only then does the ensemble follow it
    bsm: NonNegativeFloat | None = None  # its value under the benchmarks' definitions, if that is another

    @model_validator(mode="after")
    def _holds_its_value(self) -> "Parameter":
        if self.range and not self.range[0] <= self.value <= self.range[1]:
            raise ValueError(f"the value {self.value:g} lies outside its range. Widen the range.")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return self.range or (self.value / 2, self.value * 2)


@dataclass(frozen=True)
class Process:
    rate: Expression
    yields: Weights


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    origin: str  # a built-in model's name, or a digest of what the user's file says
    reference_temperature: float
    components: tuple[str, ...]  # solubles (S_) first, then what settles (X_)
    seeds: dict[str, float]  # g/m³ in a tank at a cold start
    parameters: dict[str, Parameter]
    contents: dict[str, Weights]  # by cod, n, p, charge and tss
    processes: dict[str, Process]
    measures: dict[str, Weights]
    influent: Weights
    chemicals: dict[str, Weights]  # per g dosed

    @cached_property
    def defaults(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    @cached_property
    def solubles(self) -> int:
        return sum(name.startswith("S_") for name in self.components)

    def carrier(self, measure: str) -> str:
        """The component that a simple measure such as nh4 or oxygen reads."""
        return next(iter(self.measures[measure]))

    def measure(self, quantity: str, concentrations: Values, parameters: Values) -> Number:
        weights = self.measures[quantity]
        return sum(evaluate(weight, parameters) * concentrations.get(name, 0.0) for name, weight in weights.items())
