"""Runs another project's parser or solver in a process of its own, with bounded memory and time.

Damage can crash a parser or make it loop, and a small file can unpack to more than any memory holds. A solver
cannot be stopped within an iteration, which may take minutes.
"""

import os
import pickle
import select
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

from .model.errors import InputError

T = TypeVar("T")
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Failed(Exception):
    """The function gave no answer. The message says why, in a few words."""


class TooLarge(Failed):
    pass


class TooSlow(Failed):
    pass


def isolated(
    function: Callable[..., T], *arguments: Any, memory: int, seconds: float, wait: float | None = None
) -> T:
    """`function(*arguments)`, within `memory` bytes, `seconds` of processor time and `wait` on the clock."""
    request = pickle.dumps((function.__module__, function.__name__, arguments, memory, seconds))
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen([sys.executable, "-I", "-c", _START, *sys.path], env=environment, **pipes) as child:
        assert child.stdin and child.stdout
        try:
            with child.stdin:
                child.stdin.write(request)
            answered, _, _ = select.select([child.stdout], [], [], wait)
            outcome = pickle.load(child.stdout) if answered else TooSlow("it takes too long")
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            outcome = _ending(child.wait())
        finally:
            child.kill()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def serve() -> None:
    module, name, arguments, memory, seconds = pickle.load(sys.stdin.buffer)
    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    warnings.simplefilter("ignore")
    try:
        function = getattr(import_module(module), name)
        _limit(memory, seconds)
        outcome = function(*arguments)
    except (InputError, Failed) as error:
        outcome = error
    except MemoryError:
        outcome = TooLarge("it does not fit in memory")
    except ImportError as error:
        outcome = InputError(f"{arguments[0]}: reading it needs {error.name}. Install it as the README says.")
    except BaseException as error:  # a parser in Rust that panics raises no Exception
        outcome = Failed(" ".join(str(error).split())[:100].rstrip(".") or type(error).__name__)
    pickle.dump(outcome, answer, protocol=5)
    answer.flush()


def _limit(memory: int, seconds: float) -> None:
    with suppress(ImportError):  # Windows has no such limits
        import resource

        limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: round(seconds), resource.RLIMIT_DATA: memory}
        for kind, most in limits.items():
            with suppress(ValueError, OSError):  # a lower limit holds already
                resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


def _ending(status: int) -> Failed:
    if status == -signal.SIGABRT:  # as Rust ends when it is refused memory
        return TooLarge("it does not fit in memory")
    if status == -getattr(signal, "SIGXCPU", 0):
        return TooSlow("the reader does not get through it")
    return Failed("it crashes the reader")
