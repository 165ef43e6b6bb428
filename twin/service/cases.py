"""Cases that people have saved. The question is kept and not its answer, so that each is answered by today's twin."""

from twin.decisions.cases import Case, scenario_of
from twin.errors import InputError, suggestion
from twin.history.clock import iso
from twin.replies.study_shapes import SavedCase
from twin.store import Store

_DOCUMENT = "cases"
_MOST_CASES, _LONGEST_NAME = 100, 80


def saved_cases(store: Store) -> list[SavedCase]:
    return store.database.document(_DOCUMENT) or []


def saved_case(store: Store, name: str) -> SavedCase:
    by_name = {x["name"]: x for x in saved_cases(store)}
    if name not in by_name:
        raise InputError(f'there is no saved case "{name[:_LONGEST_NAME]}". {suggestion(name, by_name)}')
    return by_name[name]


def save_case(store: Store, name: str, case: Case, who: str, now: float) -> SavedCase:
    """Keep a case in the store. It replaces one of the same name."""
    name = name.strip()
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise InputError(f"a case needs a name of 1 to {_LONGEST_NAME} characters on one line.")
    scenario_of(store.plant, case)
    body = case.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    saved = SavedCase(name=name, time=iso(int(now), store.plant.zone), who=who, case=body)
    with store.database.transaction():
        others = [x for x in saved_cases(store) if x["name"] != name]
        if len(others) >= _MOST_CASES:
            raise InputError(f"{_MOST_CASES} cases are saved, which is the limit. Delete one first.")
        store.database.put_document(_DOCUMENT, [*others, saved])
    return saved


def delete_case(store: Store, name: str) -> SavedCase:
    with store.database.transaction():
        found = saved_case(store, name)
        store.database.put_document(_DOCUMENT, [x for x in saved_cases(store) if x != found])
    return found
