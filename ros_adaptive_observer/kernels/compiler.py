"""C source to a loaded library, through a cache.

ADAPTIVE_OBSERVER_CACHE names the folder, and CC the compiler. A library's name holds the hash of its source,
flags and CC, and that of its own bytes, because loading one that is cut short would crash the process.
"""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# No fused multiply-add, so that the virtual machine rounds alike. With no signed zeros, adding 0 is free.
_FLAGS = (
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-signed-zeros",
    "-fstrict-aliasing",
    "-pipe",
)
_TIMEOUT = 600  # seconds


class CompilerError(Exception):
    """There is no library. The text is empty where the machine simply has no compiler."""


def libraries(units: list[tuple[str, str]]) -> list[ctypes.CDLL]:
    """For sources, each with its optimisation flag. They are compiled side by side."""
    return [future.result() for future in [started(functools.partial(_library, *unit)) for unit in units]]


def started(job: Callable[[], T]) -> Future[T]:
    """On a thread of its own. Unlike an executor's, it does not hold up the exit of the process."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _library(source: str, level: str) -> ctypes.CDLL:
    flags = [level, *_FLAGS, *_vector_flags()]
    cache = _cache_folder()
    name = _name(source, flags, os.environ.get("CC", "").strip())
    if library := _cached(cache, name):
        return library
    try:
        compiler = _compiler()
    except CompilerError:
        if library := _cached(cache, _name(source, flags, chosen="")):  # built with no flags of the user's
            return library
        raise
    try:
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            built = Path(scratch, "kernel.so")
            command = [*compiler, *flags, "-shared", "-fPIC", "-x", "c", "-", "-o", str(built), "-lm"]
            subprocess.run(command, input=source.encode(), capture_output=True, check=True, timeout=_TIMEOUT)
            if cache:
                built = built.replace(cache / f"{name}-{_digest(built.read_bytes())}.so")
            return ctypes.CDLL(str(built))
    except subprocess.CalledProcessError as error:
        said = "".join(error.stderr.decode(errors="replace").strip().splitlines()[:1])[:200]
        raise CompilerError(f"{compiler[0]} failed ({said or f'exit code {error.returncode}'})") from None
    except (OSError, subprocess.SubprocessError) as error:
        raise CompilerError(f"{compiler[0]} gave no library ({error})") from None


def _name(source: str, flags: list[str], chosen: str) -> str:
    """Returns the hash of all that decides a library's code. `chosen` is the value of CC."""
    features = _processor_features() if "=native" in chosen else []
    return _digest(ascii([source, flags, platform.machine(), chosen, features]).encode())


def _cached(cache: Path | None, name: str) -> ctypes.CDLL | None:
    """Loads the library of that name if the cache has it whole, and deletes a damaged one."""
    for path in cache.glob(f"{name}-*.so") if cache else ():
        with suppress(OSError):
            if path.stem == f"{name}-{_digest(path.read_bytes())}":
                return ctypes.CDLL(str(path))
        with suppress(OSError):
            path.unlink()
    return None


def _vector_flags() -> list[str]:
    """They are part of a library's name, so a cache can be shared with a processor that lacks them."""
    return ["-mavx2"] if "avx2" in _processor_features() else []


@functools.cache
def _processor_features() -> list[str]:
    with suppress(OSError), open("/proc/cpuinfo", encoding="ascii", errors="replace") as file:
        for line in file:
            if line.startswith(("flags", "Features")):  # on x86 and on ARM
                return line.partition(":")[2].split()
    return []


def _compiler() -> list[str]:
    if chosen := os.environ.get("CC", "").strip():
        with suppress(ValueError):
            if shutil.which((words := shlex.split(chosen))[0]):
                return words
        raise CompilerError(f"CC is {chosen[:200]!r}, which names no program")
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name):
            return [name]
    raise CompilerError


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _cache_folder() -> Path | None:
    with suppress(OSError, RuntimeError):
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("ADAPTIVE_OBSERVER_CACHE") or root / "ros_adaptive_observer").absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None
