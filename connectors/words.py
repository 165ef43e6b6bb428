"""Lists of words in several languages, kept as data."""

import re
import tomllib
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import Any

_BOUND = "(?:(?<![a-z])|(?![a-z]))"  # anywhere but between two Latin letters


@lru_cache(maxsize=20_000)
def plain(text: str) -> str:
    """Lower case without accents, and with single spaces for all that parts words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-z]{3})(?=[A-Z])", " ", text[:300])
    letters = "".join(x for x in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(x))
    return " ".join(re.sub(r"[^\w%°<>?]|_", " ", letters.casefold()).split())


class Words:
    """A list of words to look for in headings and cells.

    Each is a regular expression for `plain` text. Chinese has no spaces, so only Latin letters bound a word.
    """

    def __init__(self, *entries: str) -> None:
        self._whole = re.compile(either := "|".join(entries))
        self._part = re.compile(f"{_BOUND}(?:{either}){_BOUND}")
        self.names = lru_cache(maxsize=1000)(self._names)  # a column asks for the same few cells in every row

    def _names(self, text: str) -> bool:
        """Whether the text is one of them, but for a remark in brackets."""
        return bool(self._whole.fullmatch(plain(text)) or self._whole.fullmatch(plain(re.sub(r"[(\[].*", "", text))))

    def within(self, text: str) -> str:
        """The longest that the text holds, or nothing."""
        return max(self.found_in(text), key=len, default="")

    def found_in(self, text: str) -> list[str]:
        return [x[0] for x in self._part.finditer(plain(text))]

    def without(self, text: str) -> str:
        return self._part.sub(" ", plain(text))


def word_lists(path: Path) -> dict[str, Any]:
    """A TOML file whose lists become `Words`."""

    def built(table: dict[str, Any]) -> dict[str, Any]:
        return {key: Words(*x) if isinstance(x, list) else built(x) for key, x in table.items()}

    return built(tomllib.loads(path.read_text(encoding="utf-8")))


WORDS: dict[str, Words] = word_lists(Path(__file__).with_name("words.toml"))


def is_side(text: str) -> bool:
    """Whether it says no more than Influent or Final effluent does."""
    return bool(WORDS["side"].within(text)) and not WORDS["water"].without(WORDS["side"].without(text)).strip()
