"""Reads and checks what a study says of its noise, beyond the simulations and the guide."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.array_checks import check_simulations
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.groups import groups_of, without_relatives
from cmabc_hpc.inputs.load import covariance_for, simulations_for
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.methods.problem import Problem, StatedNoise
from cmabc_hpc.models.base import Model
from cmabc_hpc.stats.covariances import Covariance

#: A mode of a known covariance with under this share of the strongest one's variance is rounding.
_ROUNDING = 1e-12

#: The simulations' variances, over those of the survey's own covariance, are notable beyond this factor. Below it
#: lie the non-Gaussian terms and masks that either may lack.
_OTHER_AREA = 2.5

#: And so many standard errors in the logarithm, where only every fifth point counts as independent.
_BEYOND_CHANCE, _POINTS_ALIKE = 4.0, 5

#: A grid's error moves many points together, so this share of one point's error bar already matters.
_NOTABLE_ERROR = 0.2


def _factor(covariance: Covariance) -> Array:
    """Rows F with F'F the covariance, and no more of them than its rank."""
    scale = np.sqrt(covariance.variances)
    used = np.flatnonzero(scale)
    if covariance.is_diagonal:
        rows = np.eye(len(used))
    else:
        sizes, axes = np.linalg.eigh(
            covariance.matrix()[np.ix_(used, used)] / np.outer(scale[used], scale[used])
        )
        rows = (axes * np.sqrt(sizes.clip(0))).T[
            sizes > max(_ROUNDING * sizes.max(initial=0), -sizes.min(initial=0))
        ]
    factor = np.zeros((len(rows), len(scale)))
    factor[:, used] = rows * scale[used]
    return factor


def _known(study: Study, model: Model, data: Data, given: Array | None) -> Array | None:
    if given is None and (ref := study.covariance.known) is not None:
        covariance = covariance_for(ref, data, study, model.x, model.x_label, may_vanish=True)
    elif given is None:
        return None
    else:
        covariance = Covariance(given)
    if data.simulations is not None:
        check_simulations(data.simulations, data.labels.simulations, may_be_constant=covariance.variances > 0)
    return _factor(covariance)


def _guide_simulations(
    study: Study, model: Model, data: Data, given: Array | None
) -> tuple[Array | None, list[Note]]:
    source = "guide_simulations"
    if given is None and (ref := study.covariance.guide_simulations) is not None:
        source, stack = f"{ref.key}: {ref}", simulations_for(ref, data, study)
        given = check_simulations(stack.values, source, stack.members, may_be_constant=True)
    if given is None:
        return None, []
    if given.shape[1] != len(model.x):
        raise InputError(
            f"{source} has {given.shape[1]:,} values in each simulation, but the data vector has {len(model.x):,}. "
            "Give one simulation a row."
        )
    return without_relatives(given, data.simulations, source)


def _block_starts(lengths: tuple[int, ...], size: int, kept: Array | None) -> Array | None:
    if not lengths:
        return None
    blocks = np.repeat(np.arange(len(lengths)), lengths) if sum(lengths) <= 10**8 else np.empty(0)
    if kept is not None and len(blocks) == len(kept):
        blocks = blocks[kept]
    if len(blocks) != size:
        raise InputError(
            f"data.blocks add up to {sum(lengths):,} points, but the data vector has {size:,}. Give the length of "
            "each of its parts, in order."
        )
    return np.diff(blocks, prepend=-1) > 0


def _forgotten_scale(data: Data, scale: float, known: Array | None) -> list[Note]:
    """Hold the simulations' scatter against the covariance that comes with the observation."""
    if data.simulations is None or data.published is None:
        return []
    from scipy.special import chdtri

    freedom = len(data.simulations) - 1
    variances = scale * data.simulations.var(axis=0, ddof=1) * freedom / chdtri(freedom, 0.5)
    ratio = np.median(
        (variances + (0 if known is None else np.sum(known**2, axis=0))) / data.published.variances
    )
    chance = _BEYOND_CHANCE * np.sqrt(2 / freedom / max(1, len(variances) / _POINTS_ALIKE))
    if abs(np.log(ratio or 1)) < max(np.log(_OTHER_AREA), chance):
        return []
    return [
        Note.warning(
            f"the simulations give {ratio:.2g} times the variances of the observation's own covariance. If they "
            f"cover another area or volume, set covariance.scale, here to about {scale / ratio:.2g}."
        )
    ]


def _check_from_grid(study: Study, data: Data) -> None:
    if data.observed is None or data.simulations is not None or study.study.n_s:
        raise InputError(
            "covariance.from_grid takes the noise of data.observed from the grid. Give that, and remove "
            "covariance.simulations and study.n_s."
        )
    if others := [name for name in study.study.methods if name not in ("abc-calibrated", "likelihood")]:
        raise InputError(
            f'study.methods: "{others[0]}" cannot use covariance.from_grid. Use "abc-calibrated".'
        )


def stated_noise(
    study: Study, model: Model, data: Data, arrays: Mapping[str, Array]
) -> tuple[StatedNoise, list[Note]]:
    """Return the study's noise, and notes on it. `arrays` stand in for "known" and "guide_simulations"."""
    settings, notes = study.covariance, list[Note]()
    if settings.from_grid:
        _check_from_grid(study, data)
    known, groups, guide_simulations, starts = (
        _known(study, model, data, arrays.get("known")),
        None,
        None,
        None,
    )
    scale = settings.scale if settings.from_grid or data.simulations is not None else 1.0
    if scale != 1 and data.observed is None:
        for name in study.parameters.free:
            if study.parameters.tables[name].truth is None:
                raise InputError(
                    f"covariance.scale needs data.observed, or parameters.{name}.truth: a simulation that plays "
                    "the observation is scaled about the model there."
                )
    if data.simulations is not None:
        groups, notes = groups_of(data, settings.groups)
    if {"abc-calibrated", "likelihood"} & set(study.study.methods):
        starts = _block_starts(study.data.blocks, len(model.x), data.kept)
    if "abc-calibrated" in study.study.methods:
        guide_simulations, more = _guide_simulations(study, model, data, arrays.get("guide_simulations"))
        notes += more
    noise = StatedNoise(groups, scale, known, settings.from_grid, starts, guide_simulations)
    return noise, notes + _forgotten_scale(data, scale, known)


def with_model_noise(noise: StatedNoise, model: Model) -> StatedNoise:
    """Add the known noise of a prepared `model`, and check that it has what the study counts on."""
    if noise.from_grid and not model.uses_grid:
        raise InputError(
            'covariance.from_grid needs model.kind = "grid", or a function that calls a cmabc_hpc.Grid. '
            "Otherwise give simulations."
        )
    factors = [factor for factor in (noise.known, model.known_noise()) if factor is not None and len(factor)]
    return noise._replace(known=np.vstack(factors) if factors else None)


def unused_errors(problem: Problem) -> Iterator[Note]:
    """Warn if a grid's error matters, and one of the study's methods takes the model as exact."""
    others = [name for name in problem.study.study.methods if name != "abc-calibrated"]
    real = problem.data.simulations
    if not others or not problem.model.uses_grid or (real is None and problem.data.observed is None):
        return
    errors = sum(part.variances for part in problem.model.estimated_noise(problem.parameters.fiducial))
    noise = (
        next(iter(problem.truths.values())).variances
        if real is None
        else problem.noise.scale * real.var(axis=0, ddof=1)
    )
    if (ratio := np.sqrt(np.median(errors / np.where(noise > 0, noise, np.inf)))) > _NOTABLE_ERROR:
        yield Note.warning(
            f"the grid's own error is {ratio:.2g} of a data point's error bar. Only abc-calibrated allows for it, "
            f"so the intervals of {' and '.join(others)} are too narrow."
        )
