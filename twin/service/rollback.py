"""What a rollback restores is settled when it is asked for, as a calibration may end before it runs."""

from twin.errors import InputError
from twin.store import Store


def request_rollback(store: Store, trigger: str, who: str, now: float, target: int | None) -> int:
    """Asking again while one waits joins it."""
    with store.database.transaction():
        waiting = store.jobs.latest("rollback")
        if waiting and not waiting.ended and target in (None, waiting.target):
            return waiting.id
        target = previous_calibration(store) if target is None else target
        return store.jobs.request("rollback", trigger, who, now, target)


def previous_calibration(store: Store) -> int:
    """The one that was in force before the last change, or 0 for the plant file's values."""
    changes = changes_in_force(store)
    if len(changes) < 2:
        raise InputError("there is nothing to roll back: the plant file's values are in force.")
    return changes[-2]


def changes_in_force(store: Store) -> list[int]:
    """The calibrations that led to the one in force, which is the last. Going back one step takes that step off."""
    changes = [0]
    for x in store.checkpoints.attempts():
        restored = x.attempt.restores or 0
        if x.attempt.verdict == "accepted":
            changes.append(x.id)
        elif x.attempt.verdict != "restored" or restored == changes[-1]:
            continue
        elif x.attempt.trigger == "replay":  # all was learnt afresh
            changes = [0]
        elif changes[-2:-1] == [restored]:
            changes.pop()
        else:
            changes.append(restored)
    return changes
