"""A whole data vector as polynomials in the free parameters, at about a million times pyccl's speed.

It serves the paper's model, whose ABC needs millions of calls. A vector u + A v + A^2 w can change sign with
its amplitude A, but u, u - v and u + w must not. The emulator holds their logarithms, which are smooth, and
combines them exactly for any A. When A is fixed and the vector stays well above zero, it holds its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.disk_cache import Arrays
from cmabc_hpc.emulation.polynomial import Monomials

#: Spectra are close to power laws in these.
_LOGARITHMIC = ("Omega_m", "sigma_8", "S8", "h", "Omega_b")

#: pyccl's halofit changes formula where Omega_m(z) passes 0.99, which bends spectra by 0.5% above this.
BEND = 0.9

#: Blocks are cut so that their work space has about this many numbers, and stays in the processor's cache.
_WORK_SPACE = 2**17


@dataclass(frozen=True, eq=False)
class Domain:
    """The free parameters, their bounds, and the way from them to the emulator's variables on [-1, 1].

    Attributes
    ----------
    amplitude_name, amplitude
        The parameter A, which is no variable of the polynomials, and its value if it is fixed.
    quadratic
        Whether the vector has the term in A^2.
    """

    names: tuple[str, ...]
    lower: Array
    upper: Array
    amplitude_name: str
    amplitude: float | None
    quadratic: bool

    @cached_property
    def columns(self) -> list[int]:
        """Where the polynomials' variables stand in theta."""
        return [index for index, name in enumerate(self.names) if name != self.amplitude_name]

    @cached_property
    def _axes(self) -> list[tuple[int, bool, float, float]]:
        axes = []
        for column in self.columns:
            logarithmic = self.names[column] in _LOGARITHMIC
            ends = np.array([self.lower[column], self.upper[column]])
            low, high = np.log(ends) if logarithmic else ends
            axes.append((column, logarithmic, (low + high) / 2, 2 / (high - low)))
        return axes

    @cached_property
    def bend(self) -> int | None:
        """The column of Omega_m, if its prior reaches well into the bend."""
        column = self.names.index("Omega_m") if "Omega_m" in self.names else None
        return (
            column if column is not None and self.lower[column] < BEND < self.upper[column] - 0.02 else None
        )

    def variables(self, theta: Array) -> Array:
        """Map (n, d) parameters to (variables, n). With a bend, a last one rises from 0 to 1 across it."""
        x = np.empty((len(self._axes) + (self.bend is not None), len(theta)))
        if self.bend is not None:
            np.maximum((theta[:, self.bend] - BEND) / (self.upper[self.bend] - BEND), 0, out=x[-1])
        for row, (column, logarithmic, centre, stretch) in zip(x, self._axes, strict=False):
            np.subtract(np.log(theta[:, column]) if logarithmic else theta[:, column], centre, out=row)
            row *= stretch
        return x

    def theta(self, x: Array) -> Array:
        """The inverse of `variables` without the bend's, and with a free amplitude at 0."""
        theta = np.zeros((x.shape[1], len(self.names)))
        for row, (column, logarithmic, centre, stretch) in zip(x, self._axes, strict=True):
            value = centre + row / stretch
            theta[:, column] = np.exp(value) if logarithmic else value
        return theta

    def amplitudes(self, theta: Array) -> Any:
        """The amplitude as a number, or as a column with one row for each of theta."""
        return (
            theta[:, self.names.index(self.amplitude_name), None]
            if self.amplitude is None
            else self.amplitude
        )


def mixture(amplitude: Any, parts: int) -> list[Any]:
    """Return the multiples of u, u - v and u + w that sum to the vector, or of the first `parts`."""
    if parts == 1:
        return [1.0]
    if parts == 2:
        return [1 + amplitude, -amplitude]
    return [1 + amplitude - amplitude**2, -amplitude, amplitude**2]


class Polynomials:
    """Maps (n, d) parameters to (n, p) data vectors.

    `arrays` holds the polynomials' "exponents" (terms, variables) and "coefficients" (parts, terms, p), the
    "sign" (p,) of u, and the "nodes" (variables, n) with whether pyccl "failed" at each.
    """

    def __init__(self, domain: Domain, arrays: Arrays) -> None:
        self._domain = domain
        self._monomials = Monomials(arrays["exponents"])
        # Terms in the bend's variable come last, and most blocks have no use for them.
        self._unbent = self._monomials
        if domain.bend is not None:
            self._unbent = Monomials(arrays["exponents"][arrays["exponents"][:, -1] == 0])
        self._coefficients = arrays["coefficients"]
        self._sign = arrays["sign"] if (arrays["sign"] < 0).any() else None
        self._failed = arrays["failed"]
        self._nodes = arrays["nodes"] if self._failed.any() else None
        self._rows = max(128, _WORK_SPACE // (self._unbent.count + self._coefficients.shape[2]))

    def __call__(self, theta: Array) -> Array:
        x = self._domain.variables(theta)
        result = np.empty((len(theta), self._coefficients.shape[2]))
        for start in range(0, len(theta), self._rows):
            rows = slice(start, start + self._rows)
            self._evaluate(x[:, rows], theta[rows], result[rows])
        if self._sign is not None:
            result *= self._sign
        return result

    def _evaluate(self, x: Array, theta: Array, out: Array) -> None:
        monomials = self._monomials if self._domain.bend is not None and x[-1].any() else self._unbent
        basis, tables = monomials(x).T, self._coefficients[:, : monomials.count]
        np.exp(np.matmul(basis, tables[0], out=out), out=out)
        if len(self._coefficients) > 1:
            first, *others = mixture(self._domain.amplitudes(theta), len(self._coefficients))
            out *= first
            part = np.empty_like(out)
            for multiple, coefficients in zip(others, tables[1:], strict=True):
                np.exp(np.matmul(basis, coefficients, out=part), out=part)
                part *= multiple
                out += part
        if self._nodes is not None:
            # Where pyccl failed at the nearest node, the polynomial only extrapolates.
            nearest = (x.T @ self._nodes - (self._nodes**2).sum(axis=0) / 2).argmax(axis=1)
            out[self._failed[nearest]] = np.nan
