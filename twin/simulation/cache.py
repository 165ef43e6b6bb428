"""Compile the kernel once, and each model's reaction once, and keep them on disk."""

import atexit
import hashlib
import importlib.util
import inspect
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from numba.core.codegen import get_host_cpu_features

from twin import kernel, units
from twin.kernel.maths import OPTIONS
from twin.simulation.solver import entry

_LOCK = threading.RLock()
_SEAL = "sealed"


@cache
def cache_folder() -> Path:
    """The first folder that can be written. It holds code, so only its owner may."""
    chosen = os.environ.get("TWIN_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    for parent in chosen, platformdirs.user_cache_dir("plant-twin"):
        try:
            if parent:
                Path(parent).mkdir(mode=0o700, parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=parent).close()
                return Path(parent)
        except OSError:
            continue
    folder = tempfile.mkdtemp(prefix="plant-twin-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _build_id() -> str:
    """Numba notices neither a changed callee nor damage to its files, so entries are named and sealed here."""
    folders = [Path(str(module.__file__)).parent for module in (kernel, units, entry)]
    sources = [path.read_text(encoding="utf-8") for folder in folders for path in sorted(folder.glob("*.py"))]
    processor = numba.config.CPU_NAME, numba.config.CPU_FEATURES, get_host_cpu_features()
    return repr((sources, numba.__version__, sys.version, processor, entry.__file__))


def _fingerprint(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.nb?")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _cached(label: str, source: str, build: Callable[[Path], Any]) -> Any:
    folder = cache_folder() / f"{label}-{hashlib.sha256((_build_id() + source).encode()).hexdigest()[:20]}"
    # The file lock makes a second process wait for the first one's result instead of compiling too.
    with _LOCK, FileLock(folder.with_suffix(".lock")):
        seal = folder / _SEAL
        sealed = seal.read_text(errors="replace") if seal.is_file() else ""
        if sealed != _fingerprint(folder):
            shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            built = build(folder)
        finally:
            numba.config.CACHE_DIR = previous
        if sealed != (fingerprint := _fingerprint(folder)):
            seal.write_text(fingerprint)
        return built


@cache
def _reaction(source: str) -> Any:
    def build(folder: Path) -> Any:
        path = folder / "reaction.py"
        if not path.is_file() or path.read_bytes() != source.encode():
            path.write_bytes(source.encode())
        spec = importlib.util.spec_from_file_location(f"twin_{folder.name.replace('-', '_')}", path)
        assert spec and spec.loader
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)  # numba's cache finds it by name
        spec.loader.exec_module(module)
        return numba.cfunc("void(int64, int64, int64, int64)", cache=True, error_model=OPTIONS["error_model"])(
            module.react
        )

    return _cached("model", source, build)


def reaction_address(source: str) -> int:
    with _LOCK:
        return int(_reaction(source).address)


def call(function: Any, *arguments: Any) -> None:
    """Call a compiled function, which is loaded or compiled on first use."""
    if not function.signatures:

        def build(_: Path) -> None:
            if not function.signatures:
                function.enable_caching()
                function.compile(tuple(numba.typeof(argument) for argument in arguments))

        _cached(function.__name__, Path(inspect.getfile(function.py_func)).read_text(encoding="utf-8"), build)
    function(*arguments)
