"""Requests that go to the server that the user named, and to no other."""

import logging
import ssl
from contextlib import AbstractContextManager, suppress
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

import httpx
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader

logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log each url, which may hold a secret
FAILURES = httpx.HTTPError, httpx.InvalidURL, UnicodeError
_LONGEST_WAIT = 6 * 3600.0  # s, whatever a server asks for


def request(method: str, url: str, timeout: float, **content: Any) -> AbstractContextManager[httpx.Response]:
    """It trusts the machine's certificates, and takes the environment's proxy except to this machine."""
    local = is_loopback(urlsplit(url).hostname or "")
    trusted = ssl.create_default_context()
    return httpx.stream(method, url, timeout=timeout, verify=trusted, trust_env=not local, **content)


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host.removeprefix("::ffff:")).is_loopback
    return host == "localhost"


def asked_wait(retry_after: str | None) -> float:
    """The seconds that a Retry-After header asks for."""
    with suppress(InvalidHeader, ValueError, OverflowError):
        return min(Retry().parse_retry_after(retry_after or "0"), _LONGEST_WAIT)
    return 0.0


def excerpt(said: bytes | str) -> str:
    """The start of what a server has said, on one line."""
    text = said.decode(errors="replace") if isinstance(said, bytes) else said
    return " ".join(text[:1000].split())[:200]
