"""Join a lab's result with the flags and detection limits that stand in other columns of its row."""

import re

from connectors.files.header import Header
from connectors.files.roles import Roles
from connectors.files.rows import is_number
from connectors.quality import is_good
from connectors.words import WORDS

_SIGNS = {"<": "<", "≤": "<", "<=": "<", ">": ">", "≥": ">", ">=": ">"}


def qualified(header: Header, roles: Roles, column: int, cells: list[str]) -> str:
    """The cell's text, with the sign from its flags, and for a non-detect with its limit."""
    text = cells[column].strip()
    flags = [(header.names[i], cells[i].strip()) for i in roles.flags.get(column, ())]
    if any(_rejects(*x) for x in flags):
        return "Bad"
    sign = next((_SIGNS[x] for _, x in flags if x in _SIGNS), "<" * any(_is_below(*x) for x in flags))
    if re.match(r"[\d.,]", text) and (sign != "<" or re.search("[1-9]", text.lower().partition("e")[0])):
        return sign + text
    if re.search("[1-9]", text) or not (sign == "<" or WORDS["undetected"].names(text)):
        return text
    limits = [i for i in roles.limits.get(column, ()) if is_number(cells[i])]
    word = WORDS["limit"].within(text)
    named = [i for i in limits if word and word == WORDS["limit"].within(header.names[i])]
    return f"<{cells[(named or limits)[0]].strip('< ')}" if limits else "ND"


def _rejects(heading: str, flag: str) -> bool:
    """R is the qualifier with which a US lab rejects a result. Among remarks it may mean rain."""
    if WORDS["rejected"].names(flag) or (flag == "R" and re.search("qual|flag", heading, re.IGNORECASE)):
        return True
    is_verdict = WORDS["verdict"].names(flag) or (flag.isalpha() and len(flag) == 1)
    return is_verdict and not is_good(heading, flag)


def _is_below(heading: str, flag: str) -> bool:
    if WORDS["detected"].names(heading) and WORDS["no"].names(flag):
        return True
    return WORDS["undetected"].names(flag) or ("<" in flag and bool(WORDS["limit"].within(flag)))
