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
    """The sparsity of ∂f/∂θ."""
    doublings: int
    """The exponential's series is taken over a step that is halved this many times."""
    sums: bool
    """Whether the tail also has the sums that `accumulate` adds to. The loops are the same either way."""

    @property
    def tail(self) -> Layout:
        """The arrays that the loops keep from one step to the next, for n states and p parameters."""
        n, p = self.B.shape
        summed = p if self.sums else 0
        return Layout(P=(n, n), S=(n, p), information=(summed, p), gradient=summed)


def by_rows(matrix: Any) -> Any:
    """Returns the entries in the pattern of a sparse matrix, row by row."""
    return ca.vertcat(ca.SX(0, 1), *matrix.T.nonzeros())


def loops_for(shape: Shape) -> Loops:
    """Returns the loops: algebra.c behind the sizes and the sparsity that it needs, and its twin."""
    n, p = shape.B.shape
    A_by_rows = shape.A.T
    B_places = np.flatnonzero(ca.DM(shape.B, 1).full()).tolist()
    sizes = {"N": n, "NP": p, "B_COUNT": len(B_places), "DOUBLINGS": shape.doublings}
    F_pattern = _pattern_of_F(shape)
    tables = {
        "A_START": A_by_rows.colind(),
        "A_COLUMN": A_by_rows.row(),
        "F_START": [0, *F_pattern.sum(axis=1).cumsum().tolist()],
        "F_COLUMN": F_pattern.nonzero()[1].tolist(),
        "B_PLACE": B_places,
    }
    lines = [f"#define {name} {value}" for name, value in sizes.items()]
    for name, table in tables.items():
        entries = ", ".join(str(entry) for entry in [*table, 0])  # C has no empty arrays
        lines.append(f"static const int {name}[] = {{{entries}}};")
    routines = (pkgutil.get_data(__package__, "algebra.c") or b"").decode()
    source = "\n".join([*lines, routines])
    return Loops(source, partial(_Twin, shape), shape.tail.size, 2 * n + p)


def _pattern_of_F(shape: Shape) -> np.ndarray:
    """Returns where F may differ from 0. It is a polynomial in A, of degree 4 before any doubling."""
    pattern = (ca.DM(shape.A, 1).full() + np.eye(shape.A.size1())) > 0
    for _ in range(2 + shape.doublings):
        pattern = pattern @ pattern
    return np.asarray(pattern)


class _Twin:
    """The routines of algebra.c, operation for operation. Each takes its arguments as one vector, `given`."""

    def __init__(self, shape: Shape, tail: Any, constants: Any) -> None:
        self._shape = shape
        self._parts = shape.tail.unpack(tail)
        self._constants = constants
        self.n, self.p = shape.B.shape
        self.P = self._parts["P"]
        self.S = self._parts["S"]

    def tail(self) -> Any:
        return self._shape.tail.pack({**self._parts, "P": self.P, "S": self.S})

    def predict(self, given: Any) -> None:
        """Takes (dt, Q/2, A, B), and steps P and S, with G = ∫exp(At)dt and F = I + A G.

        P ← F (P + Q/2) Fᵀ + Q/2,   S ← S + G (A S + B)
        """
        shape = self._shape
        dt, half_Q, A_entries, B_entries = _cut(given, 1, self.n, shape.A.nnz(), shape.B.nnz())
        A = ca.SX(shape.A.T, A_entries).T
        B = ca.SX(shape.B.T, B_entries).T
        half_Q = ca.diag(half_Q)
        eye = ca.SX.eye(self.n)
        # G is a Taylor series over a short step, which is then doubled up to dt.
        h = dt / 2**shape.doublings
        G = (eye + h / 2 * (A @ (eye + h / 3 * (A @ (eye + h / 4 * A))))) * h
        AG = A @ G
        for _ in range(shape.doublings):
            G = 2 * G + AG @ G
            AG = 2 * AG + AG @ AG
        F = AG + eye
        self.S = self.S + G @ (A @ self.S + B)
        self.P = ca.tril2symm(ca.tril(F @ (F @ (self.P + half_Q)).T)) + half_Q

    def project(self, given: Any) -> Any:
        """Takes (H, ∂h/∂θ), and returns (H P Hᵀ, Σ|J|, P Hᵀ, diag P, J), with J = H S + ∂h/∂θ."""
        H, h_per_theta = _cut(given, self.n, self.p)
        self.H = ca.sparsify(H.T)
        self.HP = self.H @ self.P
        self.J = self.H @ self.S + h_per_theta.T
        return ca.vertcat(self.H @ self.HP.T, ca.sum2(ca.fabs(self.J)), self.HP.T, ca.diag(self.P), self.J.T)

    def widen(self, given: Any) -> Any:
        """Takes (use, added) after `project`, adds diag(added) to P, and returns the rise of H P Hᵀ."""
        use, added = _cut(given, 1, self.n)
        added = _where(use, added)
        moved = _where(use, self.H * added.T)
        self.P = self.P + ca.diag(added)
        self.HP = self.HP + moved
        return _where(use, self.H @ moved.T)

    def correct(self, given: Any) -> Any:
        """Takes (use, e, w, R, x) after `project`, and returns x + K e, with K = P Hᵀ/w.

        P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ,   S ← S − K J
        """
        use, e, w, R, x = _cut(given, 1, 1, 1, 1, self.n)
        e, R, H, HP, J = (_where(use, part) for part in (e, R, self.H, self.HP, self.J))
        K = _where(use, self.HP.T / w)
        reduced = self.P - HP.T @ K.T
        self.P = reduced + K @ (K.T * R - H @ reduced)
        self.S = self.S - K @ J
        return x + K * e

    def accumulate(self, given: Any) -> Any:
        """Does what `correct` does, and adds JᵀJ/w to the information and Jᵀe/w to the gradient."""
        use, e, w, _, _ = _cut(given, 1, 1, 1, 1, self.n)
        weighted = _where(use, self.J.T / w)
        self._parts["information"] += weighted @ _where(use, self.J)
        self._parts["gradient"] += weighted * _where(use, e)
        return self.correct(given)

    def forget(self, given: Any) -> None:
        """Takes (use, d, added), and scales P and S by D = diag(d). A 0 in d clears a NaN.

        P ← D P D + diag(added),   S ← D S
        """
        use, kept, added = _cut(given, 1, self.n, self.n)
        kept = ca.if_else(use, kept, 1)
        kept_of_P = kept @ kept.T
        kept_of_S = ca.repmat(kept, 1, self.p)
        self.P = _where(kept_of_P, kept_of_P * self.P) + ca.diag(_where(use, added))
        self.S = _where(kept_of_S, kept_of_S * self.S)

    def shift(self, given: Any) -> Any:
        """Takes Δθ, and returns S Δθ."""
        return _where(ca.repmat(given.T, self.n, 1), self.S) @ given

    def variances(self, given: Any) -> Any:
        """Returns (diag P, diag S C Sᵀ), with C the covariance of θ, which is first among the constants."""
        return ca.vertcat(ca.diag(self.P), ca.sum2(self.S @ self._covariance_of_theta() * self.S))

    def variance_of(self, given: Any) -> Any:
        """Takes what `project` does, and returns H P Hᵀ + J C Jᵀ."""
        from_the_state = self.project(given)[0]
        return from_the_state + ca.sum2(self.J @ self._covariance_of_theta() * self.J)

    def _covariance_of_theta(self) -> Any:
        return ca.reshape(self._constants[: self.p**2, 0], self.p, self.p).T


def _cut(vector: Any, *sizes: int) -> list[Any]:
    """Splits a vector into parts of these sizes."""
    return list(ca.vertsplit(vector, [0, *np.cumsum(sizes).tolist()]))


def _where(condition: Any, value: Any) -> Any:
    """Returns `value`, or 0 where the condition is 0, even if the value is NaN there."""
    if not value.numel():
        return value
    return ca.project(ca.if_else(condition, value, 0), value.sparsity())
