"""Requests that go to the server that the user named, and to no other."""

import logging
import ssl
from contextlib import AbstractContextManager
from typing import Any
from urllib.parse import urlsplit

import httpx

logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log each url, which may hold a secret
FAILURES = httpx.HTTPError, httpx.InvalidURL, UnicodeError


def request(method: str, url: str, timeout: float, **content: Any) -> AbstractContextManager[httpx.Response]:
    """It trusts the machine's certificates, and takes the environment's proxy except to this machine."""
    local = urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")
    trusted = ssl.create_default_context()
    return httpx.stream(method, url, timeout=timeout, verify=trusted, trust_env=not local, **content)
