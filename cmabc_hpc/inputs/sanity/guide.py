"""Refuses a guide that cannot serve, above all one that was made from the simulations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.stats.covariances import Covariance

#: In ln. Two proportional vectors differ by this much if one was saved with three digits.
_ROUNDING = 0.02
_CHANCE = 1e-5
#: The share by which error bars may fall short: above the first the guide is refused, below the second it passes.
_REFUSED_SHORTFALL, _SILENT_SHORTFALL = 0.1, 0.01
_OTHER_GUIDE = "Give variances from theory or from other simulations, or give no guide."


def _estimates(data: Data) -> Iterator[Array]:
    """The variances that a user may have taken from these numbers."""
    rows = data.simulations
    assert rows is not None
    yield rows.var(axis=0)
    if data.observed is not None:
        yield np.vstack([rows, data.observed]).var(axis=0)
    # The guide may be older than the last simulations, or one may have been set aside.
    if 2 < len(rows) <= 50:
        yield from (rows[:count].var(axis=0) for count in range(max(len(rows) // 2, 2), len(rows) - 1))
        yield from (np.delete(rows, index, axis=0).var(axis=0) for index in range(len(rows)))


def _follows(guide: Array, estimate: Array, count: int) -> bool:
    """Whether the guide is the estimate, its root or its inverse at some scale, more closely than by chance."""
    # Counts may tie, and the user has then put something else in place of a zero.
    guide, estimate = guide[estimate > 0], estimate[estimate > 0]
    if len(guide) < 2:
        return False
    spread = min(np.ptp(np.log(guide) - power * np.log(estimate)) / abs(power) for power in (1, 0.5, -1))
    # An estimate scatters about the truth by sqrt(2 / count), and far less in ratio between correlated points.
    typical = np.sqrt(2 / count) / 3
    return bool(spread < min(_ROUNDING, typical * (_CHANCE / count) ** (1 / (len(guide) - 1))))


def _follows_correlations(matrix: Array, rows: Array) -> bool:
    """Whether the guide's correlations between neighbours are those of the simulations, maybe shrunk."""
    if not np.ptp(rows, axis=0).all():
        return False
    white = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    sample, scale = (white[:, 1:] * white[:, :-1]).mean(axis=0), np.sqrt(np.diag(matrix))
    guide = np.diag(matrix, 1) / scale[1:] / scale[:-1]
    if len(guide) < 5 or len(rows) < 3 or not guide.any():
        return False
    residual = guide * (sample @ sample) / (guide @ sample or np.inf) - sample
    return bool(
        np.abs(residual).max() < 0.01 * np.min(1 - sample**2) / np.sqrt(len(rows)) + 1e-4 * np.ptp(sample)
    )


def _holds_deviations(guide: Array, rows: Array) -> bool:
    """Whether the guide's square is about the simulations' variance, and the guide itself nowhere near it."""
    estimate = rows.var(axis=0, ddof=1)
    guide, estimate = np.log(guide[estimate > 0]), np.log(estimate[estimate > 0])
    is_square = np.median(np.abs(2 * guide - estimate)) < np.log(5)
    return bool(is_square and np.median(np.abs(guide - estimate)) > np.log(1e3) and np.ptp(guide) > np.log(3))


def vet_guide(guide: Covariance, data: Data, name: str) -> list[str]:
    """Return warnings, or raise InputError.

    Weights that come from the simulations favour the directions in which those happen to scatter least, and the
    error bar is then measured on the same scatter. It falls short by about 2 / n with variances, and by p / n
    with a matrix.
    """
    rows, variances = data.simulations, guide.variances
    warnings = []
    if rows is not None and len(variances) > 1 and (variances > 0).all():
        count = len(rows)
        is_own = any(_follows(variances, estimate, count) for estimate in _estimates(data))
        if is_own or (not guide.is_diagonal and _follows_correlations(guide.values, rows)):
            shortfall = (2 if guide.is_diagonal else len(variances) + 1) / (count - 1)
            cause = f"{name} was made from these {count:,} simulations"
            if shortfall > _REFUSED_SHORTFALL or not guide.is_invertible:
                raise InputError(
                    f"{cause}, which makes the error bars too small. The guide must not come from the simulations "
                    f"that measure the noise, and nor must its diagonal. {_OTHER_GUIDE}"
                )
            if shortfall > _SILENT_SHORTFALL:
                warnings.append(
                    f"{cause}, which makes the error bars about {shortfall:.0%} too small. {_OTHER_GUIDE}"
                )
        elif guide.is_diagonal and _holds_deviations(variances, rows):
            warnings.append(
                f"{name} has the size of the simulations' standard deviations, and variances are needed. Give its "
                "squares, or in a file name the column 'error'."
            )
    if not guide.is_invertible:
        own = "" if rows is None else " The guide must not come from the simulations that measure the noise."
        raise InputError(
            f"{name} is singular.{own} If it comes from theory or other simulations, give its diagonal."
        )
    return warnings
