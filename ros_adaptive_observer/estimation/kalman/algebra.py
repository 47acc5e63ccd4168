"""The filter's matrix algebra on P and S = ∂x̂/∂θ: the loops of algebra.c, and their twins in CasADi."""

import pkgutil
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...kernels import Layout, Loops


class Shape(NamedTuple):
    """All that the loops are compiled for."""

    A: Any
    """The sparsity of ∂f/∂x."""
    B: Any
    """That of ∂f/∂θ."""
    doublings: int
    """The exponential's series is taken over a step that is halved this many times."""
    sums: bool
    """Whether the tail also has the sums that `accumulate` adds to. The loops are the same either way."""

    @property
    def tail(self) -> Layout:
        (n, p), sums = self.B.shape, self.sums
        return Layout(P=(n, n), S=(n, p), information=(p * sums, p), gradient=p * sums)


def by_rows(matrix: Any) -> Any:
    """The entries in the pattern of a sparse matrix, row by row."""
    return ca.vertcat(ca.SX(0, 1), *matrix.T.nonzeros())


def loops_for(shape: Shape) -> Loops:
    (n, p), pattern, places = shape.B.shape, shape.A.T, np.flatnonzero(ca.DM(shape.B, 1).full()).tolist()
    sizes = {
        "N": n,
        "NP": p,
        "B_COUNT": len(places),
        "DOUBLINGS": shape.doublings,
    }
    tables = {"A_START": pattern.colind(), "A_COLUMN": pattern.row(), "B_PLACE": places}
    lines = [f"#define {name} {value}" for name, value in sizes.items()]
    lines += [f"static const int {name}[] = {{{str([*rest, 0])[1:-1]}}};" for name, rest in tables.items()]
    source = "\n".join([*lines, (pkgutil.get_data(__package__, "algebra.c") or b"").decode()])
    return Loops(source, partial(_Twin, shape), shape.tail.size, 2 * n + p)


class _Twin:
    """The routines of algebra.c, operation for operation."""

    def __init__(self, shape: Shape, tail: Any, constants: Any) -> None:
        self._shape, self._parts, self._constants = shape, shape.tail.unpack(tail), constants
        self.n, self.p = shape.B.shape
        self.P, self.S = self._parts["P"], self._parts["S"]

    def tail(self) -> Any:
        return self._shape.tail.pack({**self._parts, "P": self.P, "S": self.S})

    def predict(self, given: Any) -> None:
        """(dt, Q/2, A, B):  P ← F (P + Q/2) Fᵀ + Q/2,  S ← S + G (A S + B),  G = ∫exp(At)dt,  F = I + A G."""
        shape, eye = self._shape, ca.SX.eye(self.n)
        dt, half_Q, A, B = _cut(given, 1, self.n, shape.A.nnz(), shape.B.nnz())
        A, B, half_Q = ca.SX(shape.A.T, A).T, ca.SX(shape.B.T, B).T, ca.diag(half_Q)
        h = dt / 2**shape.doublings
        G = (eye + h / 2 * (A @ (eye + h / 3 * (A @ (eye + h / 4 * A))))) * h
        F = A @ G
        for _ in range(shape.doublings):
            G, F = 2 * G + F @ G, 2 * F + F @ F
        F = F + eye
        self.S = self.S + G @ (A @ self.S + B)
        self.P = ca.tril2symm(ca.tril(F @ (F @ (self.P + half_Q)).T)) + half_Q

    def project(self, given: Any) -> Any:
        """(H, ∂h/∂θ) to (H P Hᵀ, Σ|J|, P Hᵀ, diag P, J), with J = H S + ∂h/∂θ."""
        H, direct = _cut(given, self.n, self.p)
        self.H = ca.sparsify(H.T)
        self.PH, self.J = self.H @ self.P, self.H @ self.S + direct.T
        return ca.vertcat(self.H @ self.PH.T, ca.sum2(ca.fabs(self.J)), self.PH.T, ca.diag(self.P), self.J.T)

    def correct(self, given: Any) -> Any:
        """(use, e, w, R, x) to x + K e, after `project`, with K = P Hᵀ/w.

        P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ,   S ← S − K J
        """
        use, e, w, R, x = _cut(given, 1, 1, 1, 1, self.n)
        e, R, H, PH, J = (_where(use, part) for part in (e, R, self.H, self.PH, self.J))
        K = _where(use, self.PH.T / w)
        left = self.P - PH.T @ K.T
        self.P, self.S = left + K @ (K.T * R - H @ left), self.S - K @ J
        return x + K * e

    def accumulate(self, given: Any) -> Any:
        """`correct`, and  information += JᵀJ/w,  gradient += Jᵀe/w."""
        e, J, weighted = (_where(given[0], part) for part in (given[1], self.J, self.J.T / given[2]))
        self._parts["information"] += weighted @ J
        self._parts["gradient"] += weighted * e
        return self.correct(given)

    def forget(self, given: Any) -> None:
        """(use, d, added):  P ← D P D + diag(added),  S ← D S,  with D = diag(d). A 0 in d clears a NaN."""
        use, kept, added = _cut(given, 1, self.n, self.n)
        kept = ca.if_else(use, kept, 1)
        both, rows = kept @ kept.T, ca.repmat(kept, 1, self.p)
        self.P = _where(both, both * self.P) + ca.diag(_where(use, added))
        self.S = _where(rows, rows * self.S)

    def shift(self, given: Any) -> Any:
        """Δθ to S Δθ."""
        return _where(ca.repmat(given.T, self.n, 1), self.S) @ given

    def variances(self, given: Any) -> Any:
        """To (diag P, diag S C Sᵀ), with C the covariance of θ, which is first among the constants."""
        C = ca.reshape(self._constants[: self.p**2, 0], self.p, self.p).T
        return ca.vertcat(ca.diag(self.P), ca.sum2(self.S @ C * self.S))


def _cut(vector: Any, *sizes: int) -> list[Any]:
    return list(ca.vertsplit(vector, [0, *np.cumsum(sizes).tolist()]))


def _where(condition: Any, value: Any) -> Any:
    """`value`, or 0 where the condition is 0, whatever the value."""
    return ca.project(ca.if_else(condition, value, 0), value.sparsity()) if value.numel() else value
