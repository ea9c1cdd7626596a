"""Named, scaled blocks of an NLP's variables or constraints."""

from typing import Any

import casadi
import numpy as np

from stochcgen.arrays import Array, Arrays


class Blocks:
    """Each block is [component, step]. Callers use physical units, and Ipopt sees values divided by the scale."""

    def __init__(self) -> None:
        self.lower: Arrays = {}
        self.upper: Arrays = {}
        self.scale: Arrays = {}
        self._parts: list[Any] = []

    def add(self, name: str, expression: Any, lower: Any, upper: Any, scale: Any) -> None:
        """Add constraints."""
        self._record(name, expression.shape, lower, upper, scale)
        self._parts.append(casadi.vec(expression / casadi.DM(self.scale[name])))

    def new(self, name: str, shape: tuple[int, int], lower: Any, upper: Any, scale: Any) -> Any:
        """Add variables, and give them in physical units."""
        self._record(name, shape, lower, upper, scale)
        symbol = casadi.SX.sym(name, *shape)
        self._parts.append(casadi.vec(symbol))
        return symbol * casadi.DM(self.scale[name])

    def _record(self, name: str, shape: tuple[int, int], lower: Any, upper: Any, scale: Any) -> None:
        for target, value in ((self.lower, lower), (self.upper, upper), (self.scale, scale)):
            target[name] = np.broadcast_to(value, shape).astype(float)

    def vector(self) -> Any:
        return casadi.vertcat(*self._parts)

    def pack(self, blocks: Arrays) -> Array:
        """Ipopt's vector for these blocks. A block that is left out is 0."""
        return np.concatenate([(blocks.get(name, 0.0) / scale).ravel("F") for name, scale in self.scale.items()])

    def unpack(self, vector: Any) -> Arrays:
        ends = np.cumsum([scale.size for scale in self.scale.values()])
        parts = np.split(np.asarray(vector).ravel(), ends[:-1])
        return {
            name: part.reshape(scale.shape, order="F") * scale
            for (name, scale), part in zip(self.scale.items(), parts, strict=True)
        }
