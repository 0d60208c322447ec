"""A pipeline's likelihood terms, read as data, theory and covariance, and held to being just that.

A term is honoured if ln L = constant - r' C^-1 r / 2, with r = theory - data and one covariance C, to
which fixed templates may be added. Anything else would be lost when simulations take the place of C, so every call
checks that form.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError

#: A term this far below its Gaussian form marks a point that the pipeline excludes.
_EXCLUDED = -1e6

#: What ln L may differ by: absolutely, as a share of chi-square, and as a share of that at the first point.
_SLACK, _SLACK_SHARE, _FIRST_SLACK_SHARE = 1e-3, 1e-5, 1e-8

#: How far the eigenvalues of C times its stated inverse may spread, through rounding.
_INVERSE_SPREAD = 0.02

#: A template without a prior gets this many times the variance of the noise along it.
_FLAT = 1e8

_ADVICE = (
    "If your simulations are not of it, name it in model.known, and it counts as it stands. To go on without it, "
    "list the others under likelihoods in [pipeline]."
)


@dataclass(frozen=True)
class _Place:
    """Where in the data block a term's arrays are."""

    section: str
    prefix: str
    inverse: str

    def get(self, block: Any, name: str) -> Array | None:
        key = self.section, self.prefix + name
        return np.array(block[key], float) if block.has_value(*key) else None

    def vector(self, block: Any, name: str) -> Array:
        return np.array(block[self.section, self.prefix + name], float).ravel()

    def has_vectors(self, block: Any) -> bool:
        return all(block.has_value(self.section, self.prefix + name) for name in ("theory", "data"))


def _scales(matrix: Array) -> Array:
    """What divides `matrix` into one with a unit diagonal."""
    roots = np.sqrt(np.abs(np.diag(matrix)))
    return np.outer(roots, roots)


def _invert(matrix: Array) -> Array:
    scale = _scales(matrix)
    return np.linalg.pinv(matrix / scale, hermitian=True) / scale


def _matrices(place: _Place, block: Any) -> tuple[Array, Array] | None:
    """Return the covariance and the precision, of which a module may save only one."""
    size = len(place.vector(block, "data"))
    covariance, precision = (
        values.reshape(size, size) if values is not None and values.size == size**2 else None
        for values in (place.get(block, "covariance"), place.get(block, place.inverse))
    )
    if covariance is None:
        return None if precision is None else (_invert(precision), precision)
    return covariance, _invert(covariance) if precision is None else precision


def _log_likelihood(block: Any, name: str) -> float:
    if not block.has_value("likelihoods", f"{name}_like"):
        raise InputError(
            f"model.pipeline: [pipeline] lists the likelihood '{name}', which no module gives. "
            f"They give: {', '.join(given_names(block)) or 'none'}."
        )
    return float(block["likelihoods", f"{name}_like"])


def given_names(block: Any) -> list[str]:
    """The terms in a block, in the order that modules wrote them. The block's own order is alphabetical."""
    entries = (block.get_log_entry(index) for index in range(block.get_log_count()))
    written = [
        name.lower()
        for kind, section, name, _ in entries
        if kind == "WRITE-OK" and section.lower() == "likelihoods"
    ]
    present = [name for _, name in block.keys("likelihoods")] if block.has_section("likelihoods") else []
    names = dict.fromkeys([*(name for name in written if name in present), *present])
    return [name.removesuffix("_like") for name in names if name.endswith("_like")]


def chi_square(block: Any, names: list[str]) -> float:
    """Return -2 ln L of the likelihoods `names` together."""
    return -2 * sum(_log_likelihood(block, name) for name in names)


def has_value(block: Any, names: list[str]) -> bool:
    """Whether the pipeline gives this point a likelihood, and no marker such as -1e30 in place of one."""
    return all(-1e20 < _log_likelihood(block, name) < np.inf for name in names)


def _find_place(block: Any, name: str) -> _Place:
    if (usual := _Place("data_vector", f"{name}_", "inverse_covariance")).has_vectors(block):
        return usual
    # The KiDS pipeline keeps them in a section of any name, which is known by its chi-square.
    for section in block.sections():
        place = _Place(section, "", "inv_covariance")
        if place.has_vectors(block) and (matrices := _matrices(place, block)):
            residual = place.vector(block, "theory") - place.vector(block, "data")
            if np.isclose(residual @ matrices[1] @ residual, -2 * _log_likelihood(block, name), atol=1e-12):
                return place
    raise InputError(
        f"model.pipeline: the likelihood '{name}' cannot be honoured: it saves no {name}_theory and "
        f"{name}_data in data_vector, as a Gaussian likelihood does. If it is your survey's, give "
        f"model.theory and data.observed. {_ADVICE}"
    )


def _templates(precision: Array, covariance: Array) -> tuple[Array, float] | None:
    """Return `Term.templates` and `Term.precision_factor`, or None if the precision has no such form."""
    scale, none = _scales(covariance), np.empty((0, len(covariance)))
    if not np.isfinite(correlation := covariance / scale).all():
        return none, 1.0  # The check of the covariance will name the point.
    # CosmoSIS's own inverse loses the modes of very small variance, which are no templates.
    if np.allclose(precision * scale, np.linalg.pinv(covariance, hermitian=True) * scale):
        return none, 1.0
    variances, modes = np.linalg.eigh(correlation)
    root = (modes * np.sqrt(variances.clip(0))).T * np.sqrt(np.diag(covariance))
    shares, directions = np.linalg.eigh(root @ precision @ root.T)
    is_template = shares < (1 - _INVERSE_SPREAD) * shares[-1]
    if 2 * is_template.sum() > len(shares) or not shares[-1] > 0 or shares[0] < -_INVERSE_SPREAD * shares[-1]:
        return None
    factor = float(np.median(shares[~is_template]))
    excess = (1 / (shares[is_template] / factor).clip(1 / _FLAT) - 1).clip(0)
    return np.sqrt(excess)[:, None] * directions[:, is_template].T @ root, factor


class Term:
    """One Gaussian likelihood, as the first block that has a value shows it.

    Attributes
    ----------
    is_student
        It has the form of Sellentin & Heavens (2016), which allows for a covariance from simulations. The job
        does that for itself.
    templates, precision_factor
        The (k, p) rows F and the number h, such as Hartlap's, with which its precision is h (C + F'F)^-1.
    """

    def __init__(self, name: str, block: Any) -> None:
        self.name, self._place = name, _find_place(block, name)
        self.data = self._place.vector(block, "data")
        if (matrices := _matrices(self._place, block)) is None:
            raise self._refusal(f"it saves no {name}_covariance, nor its inverse")
        self.covariance, self._precision = matrices
        if (found := _templates(self._precision, self.covariance)) is None:
            raise self._refusal(
                "its inverse covariance is not the inverse of its covariance, even with templates added"
            )
        self.templates, self.precision_factor = found
        # This is how 2pt_like marks that form.
        simulation = self._place.get(block, "simulation")
        self.is_student = simulation is not None and bool(np.isnan(simulation).all())
        self._first_chi2 = self._chi2(self._place.vector(block, "theory") - self.data)
        self._constant = _log_likelihood(block, name) + self._first_chi2 / 2

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"model.pipeline: the likelihood '{self.name}' cannot be honoured: {reason}. {_ADVICE}"
        )

    def _chi2(self, residual: Array) -> float:
        return float(residual @ self._precision @ residual)

    def mean(self, block: Any) -> Array:
        """Return the theory vector, or NaN where the term excludes the point."""
        theory, data = self._place.vector(block, "theory"), self._place.vector(block, "data")
        if not len(theory) == len(data) == len(self.data):
            raise self._refusal("its number of points depends on the parameters")
        chi2 = self._chi2(theory - data)
        excess = _log_likelihood(block, self.name) + chi2 / 2 - self._constant
        slack = _SLACK + _SLACK_SHARE * chi2 + _FIRST_SLACK_SHARE * self._first_chi2
        if not np.isfinite(excess) or excess < _EXCLUDED - slack:
            return np.full(len(data), np.nan)
        if abs(excess) > slack and not self.is_student:
            matrices = _matrices(self._place, block)
            if matrices and not np.array_equal(matrices[1], self._precision):
                raise self._refusal("its covariance depends on the parameters. Give it a fixed one")
            raise self._refusal(
                f"it is not -chi2 / 2 of its data and theory alone, but differs by {excess:.3g}"
            )
        # A module may correct the data rather than the theory, as for an additive bias.
        return theory + (self.data - data)
