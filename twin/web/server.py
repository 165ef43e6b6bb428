"""Serve the API and the dashboard until a signal stops them."""

import logging
import mimetypes
import signal
import socket
import sys

import uvicorn
from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from twin.errors import InputError
from twin.executors import Executor, apart
from twin.service.secrets import api_token
from twin.service.service import Service
from twin.store import Store
from twin.web.assets import PLOTLY, STATIC
from twin.web.routes import create_app

_log = logging.getLogger(__name__)
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_SWITCH_SECONDS = 0.0005  # Python's 5 ms would let a forecast starve the threads that wait on sockets


def serve(store: Store, host: str, port: int, executor: Executor = apart) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    for name, level in ("twin", logging.INFO), ("connectors", logging.INFO), ("apscheduler", logging.ERROR):
        logging.getLogger(name).setLevel(level)
    sys.setswitchinterval(_SWITCH_SECONDS)
    # A stop that is asked for while it starts must be a clean one too, and not pass for a kill.
    asked_to_stop: list[int] = []
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda received, _: asked_to_stop.append(received))
    with store.sole_use(patience=2), _listening(host, port) as listener:
        service = Service(store, executor)
        app = _with_dashboard(create_app(service, api_token(store.folder), host))
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=5))
        # Uvicorn raises the signal again once it has stopped, which would end the process before the links close.
        for number in signal.SIGTERM, signal.SIGINT:
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        if asked_to_stop:
            server.should_exit = True
        with service.running():
            address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
            _log.info(
                "The dashboard is at %s. Its token is TWIN_TOKEN, or else in %s.",
                address,
                store.folder / "token",
            )
            server.run([listener])
    _log.info("Stopped.")


def _listening(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError, TypeError) as error:
        raise InputError(f"cannot listen on {host}:{port} ({error}). Pass another --port or --host.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _with_dashboard(app: FastAPI) -> FastAPI:
    for suffix, kind in _TYPES.items():  # these go before the platform's own, which may be wrong
        mimetypes.add_type(kind, suffix)
    app.add_api_route("/", lambda: FileResponse(STATIC / "index.html"), include_in_schema=False)
    app.add_api_route("/static/plotly.js", lambda: FileResponse(PLOTLY), include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))
    return app
