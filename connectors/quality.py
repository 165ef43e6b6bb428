"""A source's own verdict on a value, by one rule for every route."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

_VERDICT = re.compile(
    r"(?:(.*?)[ _.:/-]*)??(quality(?:[ _]?code)?|qualität|kwaliteit|qualité|calidad|质量|status(?:[ _]?code)?)",
    re.IGNORECASE,
)
_PLAIN_VERDICT = re.compile(
    r"(data|opc)[ _]?quality|(is[ _]?)?(good|valid)|valid(it[yé]|ez)|gültig(keit)?|questionable", re.IGNORECASE
)
_NUMBER = re.compile(r"-?\d{1,20}(\.0*)?")
_CODE = re.compile(r"\b0x([0-9a-f]{1,8})\b")
_HARMLESS = re.compile(
    r"(?<![a-z])(no|without|keine?|geen|sans|pas de|sin)[ _-]?(error|fail|fault|fehler|störung|fout|défaut|fall)"
    r"|(error|fault|fehler|störungs)[ _-]?fre[ei]|default|无故障"
    r"|(calibration|maintenance|kalibrierung|wartung)\W*(ok|due|done|req|fällig)"
)
_NOT_GOOD = re.compile(
    r"bad|uncertain|questionable|suspect|inv[aá]lid|fail|fault|error|false|(?<![a-z])no[nt]?[ _-]?(good|ok|v[aá]lid)"
    r"|schlecht|fehler|störung|ungültig|slecht|\bfout|ongeldig|mauvais|défaut|douteux|\bmal[oa]\b|\bfall[oa]\b|dudoso"
    r"|异常|无效|故障|(not.?|dis)connected|comm\w*.?los[st]|out.?of.?service|stale|off.?line"
    r"|[ck]alibr(ati|ier|aci)|maintenance|wartung(?!s)|onderhoud|étalonnage|substitut|ersatzwert|校准|维护"
)
_STATUS_CODE_KEYS = ("code", "value", "symbol", "name")
BAD = "is marked as not good by its source. Check the instrument."

Good = Sequence[int | str]  # the verdicts that a source gives to good values


def is_good(name: str, verdict: Any, good: Good = ()) -> bool:
    """Unless the source says what is `good`, a number under `quality` is OPC DA's, and under `status` OPC UA's."""
    if isinstance(verdict, dict):
        given = {str(key).lower(): x for key, x in verdict.items() if not isinstance(x, dict)}
        return all(
            is_good("status" if key == "code" else name, given[key], good) for key in _STATUS_CODE_KEYS if key in given
        )
    text = str(verdict)[:500].strip('" ').lower()
    if good and text and verdict is not None:
        return re.sub(r"\.0*$", "", text) in (str(x).lower() for x in good)
    if name.lower() == "questionable":
        return text not in ("true", "1", "yes")
    if name.endswith("标记") and len(text) == 1:  # China's HJ 212
        return text not in "bcdfmst"
    if _NUMBER.fullmatch(text) and re.search("(good|valid.*|gültig.*)$", name.lower()):
        return float(text) != 0  # Access writes -1 for true
    return verdict is None or _is_good("status" in name.lower(), text)


def is_verdict(name: str) -> bool:
    """Whether it judges all that comes with it."""
    return judged_by(name) == ""


@lru_cache(maxsize=4096)
def judged_by(name: str) -> str | None:
    """The name in `NH4 Quality`, nothing for a plain `Quality`, and None for what is no verdict."""
    if _PLAIN_VERDICT.fullmatch(name):
        return ""
    match = _VERDICT.fullmatch(name) if len(name) < 300 else None
    return (match[1] or "").lower() if match else None


@lru_cache(maxsize=1024)
def _is_good(status: bool, text: str) -> bool:
    if _NUMBER.fullmatch(text):
        number = int(text.partition(".")[0])
    elif code := _CODE.search(text):  # beside words, as Telegraf writes it, the code is OPC UA's
        number, status = int(code[1], 16), status or not _CODE.fullmatch(text)
        if number < 2**16 and _NOT_GOOD.search(_HARMLESS.sub("", text)):
            return False
    else:
        return not _NOT_GOOD.search(_HARMLESS.sub("", text))
    return not number & 0xC0000000 if status else number == 1 or 192 <= number < 256
