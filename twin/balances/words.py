"""A balance in sentences."""

from twin.balances.reconciling import Balance, Suspect
from twin.errors import listed
from twin.plant.plant import Plant


def title(balance: Balance) -> str:
    what = {"cod": "COD"}.get(balance.of, balance.of)
    return f"{what} balance around {'the plant' if balance.around == 'plant' else balance.around}"


def verdict(plant: Plant, x: Balance) -> str:
    size = f"{100 * abs(x.gap_since):.0f} % {'less' if x.gap_since > 0 else 'more'} leaves than comes in"
    needs = f"needs {listed([plant.signals[name].label for name in x.needs])}"
    if x.closes is None and x.days:
        return f"By difference, {100 * x.gap:.0f} % leaves as gas. To check that, it {needs}."
    if x.closes is None:
        return f"It {needs}."
    if x.closes:
        return f"It closes: {size}, which sound meters allow." if round(100 * x.gap) else "It closes."
    when = f"since about {x.since.day} {x.since:%B %Y}" if x.since else f"over {x.days} days"
    return f"It does not close: {when}, {size}. {blame(plant, x)}"


def blame(plant: Plant, x: Balance) -> str:
    tied = [suspect for suspect in x.suspects if suspect.ties]
    if not tied:
        return "No single meter explains that. Look for a stream that the plant file lacks."
    if len(tied) == 1:
        span = f"{tied[0].low:.2f} to {tied[0].high:.2f}"
        return f"Most likely {_reads(plant, tied[0])} ({span}). To confirm that, {_check(plant, tied[0])}."
    either = listed([_reads(plant, suspect) for suspect in tied], "or")
    return f"The data cannot tell whether {either}. To tell them apart, {_check(plant, _easiest(plant, tied))}."


def _reads(plant: Plant, suspect: Suspect) -> str:
    return f"the {plant.signals[suspect.signal].label} reads {suspect.factor:.2f} times the truth"


def _easiest(plant: Plant, suspects: list[Suspect]) -> Suspect:
    """A sample is less work than the test of a flow meter."""
    return next((x for x in suspects if plant.signals[x.signal].is_carried), suspects[0])


def _check(plant: Plant, suspect: Suspect) -> str:
    signal = plant.signals[suspect.signal]
    if signal.is_carried:
        return f"take one sample for {signal.label} at another spot, and have another lab analyse it"
    return f"check the {signal.label} once, with a clamp-on meter or by the level of a tank"
