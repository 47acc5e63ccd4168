"""The C source of a scan: CasADi's code for the pieces, and a driver that takes a carry through the rows.

A small kernel is one unit, in which the pieces and the loops are inlined into the driver. Its values then
stay in registers, and what depends only on the constants is computed once. That would take a compiler too
long on a large kernel, whose loops are a unit of their own, and are called through a table.
"""

import re
from typing import Any, NamedTuple

import casadi as ca

from .loops import Loops

MAX_INLINED_OPERATIONS = 2500
"""Of all the pieces together."""
MAX_INLINED_LOOPS = 6000
"""The size of the tail times the number of calls, which is about how much code the loops become."""
MAX_OPTIMISED_OPERATIONS = 12_000
"""Of one piece. The optimiser takes minutes on much larger straight-line code."""

_PREAMBLE = """
#include <math.h>
#include <string.h>
#define INLINE static inline __attribute__((always_inline))
/* The C library's fmax and fmin cost a call each. Against a known number, these are one instruction. */
#define IS_KNOWN(a) (__builtin_constant_p(a) && a == a)
INLINE double larger(double a, double b) {
  return IS_KNOWN(b) ? (a > b ? a : b) : a >= b || b != b ? a : b;
}
INLINE double smaller(double a, double b) {
  return IS_KNOWN(b) ? (a < b ? a : b) : a <= b || b != b ? a : b;
}
#define fmax larger
#define fmin smaller
#define VECTORS
#define ROUTINE(name) \\
  LINKAGE void name(double *restrict tail, double *restrict scratch, const double *restrict constants, \\
                    const double *restrict given, double *restrict found)
typedef void (*routine)(double*, double*, const double*, const double*, double*);
#define CASADI_SYMBOL_EXPORT static
"""
_DRIVER = """
void kernel_scan(const double* start, const double* restrict rows, const double* restrict constants,
                 double* shown, double* end, long long count, long long width, const routine* call) {{
  double head[{head} + 1], tail[{tail} + 1] __attribute__((aligned(32)));
  double given[{given} + 1], found[{found} + 1], scratch[{scratch} + 1], work[{work} + 1];
  const long long of_the_head = width < {head} ? width : {head};
  memcpy(head, start, {head} * sizeof(double));
  memcpy(tail, start + {head}, {tail} * sizeof(double));
  for (long long k = 0; k < count; ++k) {{
    const double* in[4] = {{head, rows + k * {row}, constants, found}};
    double* out[1];
{body}
    for (int i = 0; i < {head}; ++i) head[i] = given[i];
    if (width) memcpy(shown + k * width, head, of_the_head * sizeof(double));
    if (width > {head}) memcpy(shown + k * width + {head}, tail, (width - {head}) * sizeof(double));
  }}
  memcpy(end, head, {head} * sizeof(double));
  memcpy(end + {head}, tail, {tail} * sizeof(double));
}}
"""


class Source(NamedTuple):
    units: list[tuple[str, str]]
    """The text of each, and its optimisation flag. The first has `kernel_scan`."""
    table: list[str]
    """The routines of the last unit that `kernel_scan` must be given, in their order."""


def source_of(pieces: list[Any], loops: Loops | None) -> Source:
    """`pieces` are the scalar code before each of the loops' calls, and after the last."""
    sizes = [piece.n_instructions() for piece in pieces]
    level = "-O1" if max(sizes) < MAX_OPTIMISED_OPERATIONS else "-O0"
    if loops is None:
        return Source([(_PREAMBLE + _code_of(pieces) + _driver(pieces, None, []), level)], [])
    if sum(sizes) <= MAX_INLINED_OPERATIONS and loops.tail * len(loops.calls) <= MAX_INLINED_LOOPS:
        inlined = _code_of(pieces).replace("static int casadi_f", "INLINE int casadi_f")
        # The loops' macros have short names, so the routines are declared first and defined last.
        declared = "".join(f"ROUTINE({name});\n" for name in loops.routines)
        text = f"#define LINKAGE INLINE\n{_PREAMBLE}{declared}{inlined}{_driver(pieces, loops, [])}"
        return Source([(text + loops.source, "-O3")], [])
    scalar_code = _PREAMBLE + _code_of(pieces) + _driver(pieces, loops, loops.routines)
    algebra = f"#define LINKAGE\n{_PREAMBLE}{loops.source}"
    return Source([(scalar_code, level), (algebra, "-O3")], loops.routines)


def _code_of(pieces: list[Any]) -> str:
    """Without CasADi's test of each pointer at each use, and with its helpers open to inlining."""
    generator = ca.CodeGenerator("kernel")
    for piece in pieces:
        generator.add(piece)
    code = re.sub(r"arg\[\d\]\? (arg\[\d\]\[\d+\]) : 0", r"\1", generator.dump())
    code = code.replace("if (res[0]!=0) ", "")
    return code.replace("\ncasadi_real casadi_", "\nINLINE casadi_real casadi_")


def _driver(pieces: list[Any], loops: Loops | None, table: list[str]) -> str:
    """It calls a routine that is in `table` by its place there, and any other by its name."""
    lines = []
    found = 0
    for piece, call in zip(pieces, [*(loops.calls if loops else []), None], strict=True):
        target = f"found + {found}" if call and not call.routine else "given"
        lines.append(f"out[0] = {target}; {piece.name()}(in, out, 0, work, 0);")
        if call and call.routine:
            routine = f"call[{table.index(call.routine)}]" if table else call.routine
            lines.append(f"{routine}(tail, scratch, constants, given, found + {found});")
        found += call.results.numel() if call else 0
    return _DRIVER.format(
        body="\n".join(f"    {line}" for line in lines),
        head=pieces[0].numel_in(0),
        tail=loops.tail if loops else 0,
        row=pieces[0].numel_in(1),
        given=max(piece.numel_out(0) for piece in pieces),
        found=found,
        scratch=loops.scratch if loops else 0,
        work=max(piece.sz_w() for piece in pieces),
    )
