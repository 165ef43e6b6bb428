"""The usual water of the influent or of a side stream, from the plant file's typical values."""

import math
from dataclasses import dataclass

from twin.arrays import Number, Values
from twin.models.model import Model
from twin.plant import wastewater
from twin.plant.wastewater import INFLUENT, assumed_alkalinity


@dataclass(frozen=True)
class Typical:
    totals: dict[str, float]
    parameters: dict[str, float]  # the influent's, given or learnt from the typical values
    given: dict[str, float]  # components that the plant file gives as they are

    @property
    def has_alkalinity(self) -> bool:
        """Or else it is assumed."""
        return not math.isnan(self.totals["alkalinity"])

    def components(self, model: Model, influent_parameters: Values, model_parameters: Values) -> dict[str, Number]:
        if any(name in model.measures["cod"] for name in self.given):
            # The COD is given as components, so the totals only supply the ions that are left out.
            ions = [ion for ion in ("nh4", "no3", "alkalinity", "oxygen", "po4") if ion in model.measures]
            totals = self.totals | ({} if self.has_alkalinity else {"alkalinity": assumed_alkalinity(self.totals)})
            found = {model.carrier(ion): totals[ion] for ion in ions}
            return found | self.given
        return wastewater.components(model, {**self.totals, **influent_parameters}, model_parameters) | self.given


def typical_water(
    model: Model, values: dict[str, float], fixed: dict[str, float], *, municipal: bool, benchmark: bool
) -> Typical:
    """Complete a stream's typical values.

    `fixed` holds the influent parameters that the plant file gives. A side stream is not `municipal`.
    """
    given = {name: value for name, value in values.items() if name in model.components}
    measured = {name: value for name, value in values.items() if name in wastewater.LAB_MEASURES}
    start = {name: parameter.value for name, parameter in INFLUENT.items()}
    # The benchmarks have no minerals, and an f_TSS that is given was taken from all solids, unless VSS is known.
    organic = (benchmark or "f_TSS" in fixed) and "vss" not in measured
    start |= {"share_minerals": 0.0} if organic else wastewater.usual_shares(measured)
    found = {quantity: float(model.measure(quantity, given, model.defaults)) for quantity in model.measures}
    if cod := found["cod"]:
        sbod = found["sbod"]
        inert = cod - found["bod"] - (found["scod"] - sbod)
        start |= {"share_SS": sbod / cod, "share_SI": (found["scod"] - sbod) / cod, "share_XI": inert / cod}
        parameters = start | fixed
        bound = {"tkn": found["tkn"] - found["nh4"], "tp": found.get("tp", 0.0) - found.get("po4", 0.0)}
        nh4 = found["nh4"] or measured.get("nh4") or max(measured.get("tkn", measured.get("tn", 0)) - bound["tkn"], 0)
        po4 = found.get("po4") or measured.get("po4") or max(measured.get("tp", 0.0) - bound["tp"], 0.0)
        measured |= {"nh4": nh4, "tkn": nh4 + bound["tkn"], "tp": po4 + bound["tp"]}
        measured.pop("tn", None)
    else:
        evidence, po4 = wastewater.organic_evidence(measured, (start | fixed)["share_minerals"]), 0.0
        cod, parameters = wastewater.learn(evidence, start | fixed, set(fixed)) if evidence else (0.0, start | fixed)
    measured |= {q: found[q] for q in ("nh4", "no3", "alkalinity", "oxygen") if found.get(q)}
    if municipal:
        totals = wastewater.municipal_totals(cod, measured)
    else:
        totals = dict.fromkeys(wastewater.TOTALS, 0.0) | {"cod": cod, "minerals": math.nan}
        totals |= wastewater.nutrient_totals(measured, 1.0)
        totals["alkalinity"] = measured.get("alkalinity", totals["nh4"] / 14)  # as ammonium bicarbonate
    totals["minerals"] = given.get("X_MIN", totals["minerals"])
    if "po4" in measured and "tp" not in measured and "po4" in model.measures:  # so that it comes back as given
        made = wastewater.components(model, totals | parameters | {"tp": 1e3}, model.defaults)
        totals["tp"] = measured["po4"] + 1e3 - float(made[model.carrier("po4")])
    return Typical(totals | {"po4": po4}, parameters, given)
