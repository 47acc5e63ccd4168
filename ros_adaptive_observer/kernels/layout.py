"""Names for the parts of a kernel's flat vectors."""

from typing import Any

import casadi as ca
import numpy as np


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

    def __repr__(self) -> str:
        return f"Layout({self._shapes})"

    def index(self, name: str) -> int:
        return self._slices[name].start

    def split(self, vectors: np.ndarray, name: str) -> np.ndarray:
        """A matrix part of each vector along the last axis, in its shape."""
        return vectors[..., self._slices[name]].reshape(*vectors.shape[:-1], *self._shapes[name])

    def symbols(self) -> tuple[Any, dict[str, Any]]:
        """A fresh SX vector, and its parts by name."""
        vector = ca.SX.sym("v", self.size)
        return vector, self.unpack(vector)

    def unpack(self, vector: Any) -> dict[str, Any]:
        return {
            name: ca.reshape(vector[self[name], 0], columns, rows).T
            for name, (rows, columns) in self._shapes.items()
        }

    def pack(self, parts: dict[str, Any]) -> Any:
        return ca.densify(ca.vertcat(*(ca.vec(ca.SX(parts[name]).T) for name in self._shapes)))
