"""Which numbers of a pipeline's data block make the model, as its first runs show."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.core.words import listing, suggest
from cmabc_hpc.models.cosmosis.outputs import listed_places, read_output
from cmabc_hpc.models.cosmosis.parameters import Values
from cmabc_hpc.models.cosmosis.pipeline import Pipeline
from cmabc_hpc.models.cosmosis.terms import Term, chi_square, given_names, has_value
from cmabc_hpc.models.user_code.loading import users_traceback
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameters

#: Draws from the prior that are tried, if the pipeline fails at its own starting point.
_MOST_DRAWS = 30


@dataclass(frozen=True, eq=False)
class Contents:
    """The pipeline's likelihoods, sorted by how they count.

    Attributes
    ----------
    simulated
        The Gaussian terms whose covariance the simulations replace.
    theory, replaced
        The arrays of ``model.theory``, and the names of the likelihoods that they stand for.
    gaussian, others
        The terms of ``model.known``: those that have data and a covariance, and the names of the rest.
    outputs
        The places of extra_output that hold a number.
    first_point
        The first theta at which the pipeline had a value.
    examples
        At up to two points, the `theory` vector and -2 ln L of the likelihoods that it replaces.
    """

    simulated: list[Term]
    theory: tuple[str, ...]
    replaced: list[str]
    gaussian: list[Term]
    others: list[str]
    outputs: list[str]
    first_point: Array
    examples: list[tuple[Array, float]]

    def survey_points(self, block: Any) -> Array:
        """Return the part of the mean that the simulations have, with NaN where the point is excluded."""
        if not self.theory:
            return np.concatenate([term.mean(block) for term in self.simulated])
        vector = _theory_vector(block, self.theory)
        return vector if has_value(block, self.replaced) else np.full(len(vector), np.nan)

    def known_points(self, block: Any) -> Array:
        """Return the theory of the known Gaussian terms, and then -2 ln L of all the other known ones."""
        parts = [term.mean(block) for term in self.gaussian]
        if self.others:
            parts.append(
                np.array([chi_square(block, self.others) if has_value(block, self.others) else np.nan])
            )
        return np.concatenate([np.empty(0), *parts])


def _theory_vector(block: Any, places: tuple[str, ...]) -> Array:
    parts = []
    for place in places:
        section, _, name = place.lower().partition("/")
        if not block.has_section(section):
            raise InputError(
                f"model.theory: the pipeline makes no section '{section}'. {suggest(section, block.sections())}"
            )
        if not block.has_value(section, name) or np.asarray(block[section, name]).dtype.kind not in "fi":
            held = listing([key for _, key in block.keys(section)])
            raise InputError(
                f"model.theory: the pipeline saves no numbers at {place}. That section has {held}."
            )
        parts.append(np.array(block[section, name], float).ravel())
    return np.concatenate(parts)


def _gaussian_form(name: str, blocks: list[Any]) -> Term | None:
    """The term, if its data and covariance tell all that there is to it."""
    with suppress(InputError):
        term = Term(name, blocks[0])
        term.mean(blocks[-1])
        if not term.is_student and Covariance(term.covariance).is_invertible:
            return term
    return None


def _runs(pipeline: Pipeline, values: Values, points: Array) -> Iterator[tuple[Array, Any, list[str]]]:
    """Yield each of `points` that has a value, with its block and the names of its likelihoods."""
    listed = pipeline.native.options.get("pipeline", "likelihoods", fallback=None)
    for theta in points:
        is_start = values.at(theta) == pipeline.start and pipeline.start_block is not None
        if (block := pipeline.start_block if is_start else pipeline.run(values.at(theta))) is not None:
            names = given_names(block) if listed is None else listed.split()
            if has_value(block, names):
                yield theta, block, names


@cache
def _find_contents(
    pipeline: Pipeline,
    values: Values,
    points: tuple[tuple[float, ...], ...],
    known: tuple[str, ...],
    theory: tuple[str, ...],
) -> Contents:
    with pipeline.starting("was first run"):
        # Two points, so that a term of another form is refused before any work.
        runs = list(islice(_runs(pipeline, values, np.array(points)), 2))
    if not runs:
        raise InputError(
            f"model.pipeline: {pipeline.recipe.path} fails at its starting values, and at {_MOST_DRAWS} draws "
            f"from the prior. Check it with CosmoSIS's test sampler.{pipeline.last_words()}"
        )
    (first_point, block, names), blocks = runs[0], [run[1] for run in runs]
    if not names and not theory:
        raise InputError(
            f"model.pipeline: {pipeline.recipe.path} has no likelihood, and so no data to fit. Add one, or give "
            "model.theory and data.observed."
        )
    for name in known:
        if name not in map(str.lower, names):
            raise InputError(f"model.known: the pipeline has no likelihood '{name}'. {suggest(name, names)}")
    own = [name for name in names if name.lower() not in known]
    if not own and not theory:
        raise InputError(
            "model.known names every likelihood. Leave out the one that your simulations are of."
        )
    simulated = [] if theory else [Term(name, block) for name in own]
    for term in simulated:
        term.mean(blocks[-1])
    forms = {name: _gaussian_form(name, blocks) for name in names if name not in own}
    return Contents(
        simulated,
        theory,
        own if theory else [],
        [term for term in forms.values() if term],
        [name for name, term in forms.items() if not term],
        [place for place in listed_places(pipeline) if np.isfinite(read_output(block, place))],
        first_point,
        [(_theory_vector(each, theory), chi_square(each, own)) for each in blocks if theory],
    )


def find_contents(
    pipeline: Pipeline, parameters: Parameters, known: tuple[str, ...], theory: tuple[str, ...]
) -> Contents:
    """Run the pipeline at two points, once for each process, or raise InputError if it cannot be honoured."""
    # Joint priors are left out, since they are read only after the first of these calls.
    values, prior = Values.of(pipeline, parameters), Parameters(parameters.tables).prior
    points = [values.start.clip(prior.lower, prior.upper), *prior.draw(_MOST_DRAWS, rng=stream("pipeline"))]
    rows = tuple(tuple(point.tolist()) for point in points)
    try:
        return _find_contents(pipeline, values, rows, tuple(map(str.lower, known)), theory)
    except JobError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"model.pipeline: its first run failed:\n{users_traceback(error)}") from None
