"""Runs a CasADi step function over many rows in one call: as compiled C, or in CasADi's virtual machine.

Libraries are cached under the hash of their source. ADAPTIVE_OBSERVER_CACHE names the folder, CC the
compiler, and ADAPTIVE_OBSERVER_COMPILE=0 chooses the virtual machine.
"""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

COMPILED, INTERPRETED = "compiled", "interpreted"

_Runner = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
_OPTIMISE_BELOW = 12_000  # operations; the optimiser takes minutes on much larger straight-line code
_BATCHES = (64, 8, 1)
_DRIVER = """
void kernel_scan(double* carries, const double* rows, const double* constants, long long count) {{
  static const long long carry_size = {carry}, row_size = {row};
  casadi_real work[{work}];
  for (long long k = 0; k < count; ++k) {{
    const double* arguments[3] = {{carries + k * carry_size, rows + k * row_size, constants}};
    double* results[1] = {{carries + (k + 1) * carry_size}};
    kernel_step(arguments, results, 0, work, 0);
  }}
}}
"""


class Layout:
    """Named parts of one flat vector. Each part is a vector, or a matrix stored row by row."""

    def __init__(self, **shapes: int | tuple[int, int]) -> None:
        self._shapes = {
            name: (shape, 1) if isinstance(shape, int) else shape for name, shape in shapes.items()
        }
        self._slices, self.size = {}, 0
        for name, (rows, columns) in self._shapes.items():
            self._slices[name] = slice(self.size, self.size + rows * columns)
            self.size += rows * columns

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def index(self, name: str) -> int:
        return self._slices[name].start

    def symbols(self) -> tuple[Any, dict[str, Any]]:
        """A fresh SX vector, and its parts by name."""
        vector = ca.SX.sym("v", self.size)
        return vector, {
            name: ca.reshape(vector[self[name], 0], columns, rows).T
            for name, (rows, columns) in self._shapes.items()
        }

    def pack(self, parts: dict[str, Any]) -> Any:
        return ca.densify(ca.vertcat(*(ca.vec(ca.SX(parts[name]).T) for name in self._shapes)))


class Scan:
    """The recursion carry <- following(carry, row, constants), from SX vectors."""

    def __init__(self, carry: Any, row: Any, constants: Any, following: Any) -> None:
        # The name becomes a C symbol, and the C library already has a `step`.
        step = ca.Function("kernel_step", [carry, row, constants], [ca.cse(following)])
        self.operations: int = step.n_instructions()
        self._sizes = (carry.numel(), row.numel(), constants.numel())
        compiled = _compiled(step)
        self.path = COMPILED if compiled else INTERPRETED
        self._run = compiled or _interpreted(step)

    def __call__(self, carries: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
        """Fills carries[k + 1] from carries[k] and rows[k], in place. All three are C-ordered doubles."""
        sizes = (carries.shape[1], rows.shape[1], constants.size)
        if sizes != self._sizes or len(carries) <= len(rows):
            raise ValueError(f"arrays of widths {sizes} do not fit a kernel of {self._sizes}")
        if len(rows):
            self._run(carries, rows, constants)

    def run(self, start: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """`start`, and then the carry after each row."""
        carries = np.empty((len(rows) + 1, start.size))
        carries[0] = start
        self(carries, np.ascontiguousarray(rows, float), constants)
        return carries


def _interpreted(step: Any) -> _Runner:
    batches: list[Any] = []
    for size in _BATCHES:
        carry, constants = ca.MX.sym("carry", step.size1_in(0)), ca.MX.sym("constants", step.size1_in(2))
        rows = ca.MX.sym("rows", step.size1_in(1), size)
        carries = step.mapaccum(size)(carry, rows, ca.repmat(constants, 1, size))
        function = ca.Function("batch", [carry, rows, constants], [carries])
        batches.append((size, *function.buffer()))

    def run(carries: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
        done = 0
        for size, buffer, evaluate in batches:
            while len(rows) - done >= size:
                buffer.set_arg(0, carries[done].data)
                buffer.set_arg(1, rows[done : done + size].data)
                buffer.set_arg(2, constants.data)
                buffer.set_res(0, carries[done + 1 : done + 1 + size].data)
                evaluate()
                done += size

    return run


def _compiled(step: Any) -> _Runner | None:
    if os.environ.get("ADAPTIVE_OBSERVER_COMPILE") == "0":
        return None
    generator = ca.CodeGenerator("kernel")
    generator.add(step)
    source = generator.dump() + _DRIVER.format(
        carry=step.size1_in(0), row=step.size1_in(1), work=step.sz_w() + 1
    )
    # No fused multiply-add, so that both paths round alike.
    flags = [
        "-O1" if step.n_instructions() < _OPTIMISE_BELOW else "-O0",
        "-ffp-contract=off",
        "-fno-math-errno",
    ]
    library = _library(source, flags)
    if library is None:
        return None
    scan = library.kernel_scan
    view: Any = (ctypes.c_char * 0).from_buffer  # the quickest way to an array's address
    scan.argtypes, scan.restype = [ctypes.c_void_p] * 3 + [ctypes.c_longlong], None

    def run(carries: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
        scan(view(carries), view(rows), view(constants), len(rows))

    return run


def _library(source: str, flags: list[str]) -> ctypes.CDLL | None:
    name = hashlib.sha256(" ".join([source, *flags, platform.machine()]).encode()).hexdigest()[:32] + ".so"
    cache = _cache_folder()
    if cache:
        with suppress(OSError):
            return ctypes.CDLL(str(cache / name))
    compilers = [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]
    compiler = next((words for words in map(shlex.split, compilers) if shutil.which(words[0])), None)
    if compiler is None:
        return None
    with suppress(OSError, subprocess.SubprocessError), tempfile.TemporaryDirectory(dir=cache) as scratch:
        built = Path(scratch, name)
        command = [*compiler, *flags, "-shared", "-fPIC", "-x", "c", "-", "-o", str(built), "-lm"]
        subprocess.run(command, input=source.encode(), capture_output=True, check=True, timeout=600)
        if cache:
            with built.open("rb") as file:
                os.fsync(file.fileno())  # a library cut short by a power loss would crash its loader
            built = built.replace(cache / name)
        return ctypes.CDLL(str(built))
    return None


def _cache_folder() -> Path | None:
    with suppress(OSError, RuntimeError):
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("ADAPTIVE_OBSERVER_CACHE") or root / "ros_adaptive_observer").absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None
