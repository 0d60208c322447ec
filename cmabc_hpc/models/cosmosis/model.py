"""The model that runs a pipeline."""

from __future__ import annotations

import copy
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.core import user_files
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError, ModelError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.cosmosis.chatter import diverted
from cmabc_hpc.models.cosmosis.contents import Contents
from cmabc_hpc.models.cosmosis.outputs import read_output
from cmabc_hpc.models.cosmosis.parameters import Values
from cmabc_hpc.models.cosmosis.peak import find_floor
from cmabc_hpc.models.cosmosis.pipeline import Pipeline, open_log, pipeline_of
from cmabc_hpc.models.cosmosis.recipe import inside
from cmabc_hpc.models.cosmosis.study import Settings, contents_of, open_pipeline, pipeline_notes
from cmabc_hpc.models.cosmosis.terms import Term, chi_square
from cmabc_hpc.models.user_code.calling import UsersModel
from cmabc_hpc.models.user_code.generators import GlobalGenerators
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.stats.covariances import Covariance

#: Simulations that scatter this many times more or less than the pipeline's errors are likely to be of
#: something else. Fewer than `_FEWEST_COMPARED` values can do so by chance.
_SCATTER_RATIO, _FEWEST_COMPARED = 4.0, 10

#: Two chi-squares of the same vector, data and covariance agree to this share.
_SAME_CHI_SQUARE = 0.01


def _scatter_warnings(terms: list[Term], data: Data) -> Iterator[Note]:
    """Nothing but their scatter tells whether the simulations list the terms in the pipeline's order."""
    if not terms or data.simulations is None or data.kept is not None:
        return
    ends = np.cumsum([len(term.data) for term in terms])[:-1]
    for term, part in zip(terms, np.split(data.simulations, ends, axis=1), strict=True):
        ratio = np.sqrt(np.mean(part.var(axis=0, ddof=1) / np.diag(term.covariance)))
        if part[1:].size >= _FEWEST_COMPARED and not 1 / _SCATTER_RATIO < ratio < _SCATTER_RATIO:
            yield Note.warning(
                f"at the points of {term.name}, the simulations scatter {ratio:.2g} times as much as "
                "the pipeline's covariance says. Check their order and their units."
            )


def _order_warnings(contents: Contents, data: Data) -> Iterator[Note]:
    """The pipeline's own chi-square tells whether model.theory lists the arrays in the data's order."""
    published = data.published
    if (
        len(contents.examples) < 2
        or not contents.replaced
        or published is None
        or not published.is_invertible
    ):
        return
    vectors, chi_squares = map(np.array, zip(*contents.examples, strict=True))
    if vectors.shape[1] == len(published.values):
        [ours], [theirs] = (
            np.diff(np.sum(published.whiten(vectors - data.observed) ** 2, axis=1)),
            np.diff(chi_squares),
        )
        if abs(ours - theirs) > _SAME_CHI_SQUARE * max(abs(theirs), 1):
            yield Note.warning(
                f"between two points, the chi-square of model.theory changes by {ours:.4g}, but that of "
                f"{listing(contents.replaced)} by {theirs:.4g}. Check its order against data.observed."
            )


def _settings_checksum(pipeline: Pipeline) -> str:
    """Of what the modules are told, which includes and environment variables can change."""
    options = pipeline.native.options
    told = [(module.name, options.items(module.name)) for module in pipeline.native.modules]
    return hashlib.sha256(repr(told).replace(str(pipeline.recipe.folder), "").encode()).hexdigest()


def _last_point(model: CosmosisModel, theta: Array, index: int) -> float:
    """A pool task."""
    return float(model.raw_rows(theta[index : index + 1])[0, len(model.x) - 1])


class CosmosisModel(UsersModel):
    """The theory vectors of the pipeline's terms, end to end. Each rank sets the pipeline up for itself.

    The terms of ``model.known`` follow the survey's points, in the copy that `with_outside_data` returns.
    """

    def __init__(self, study: Study, data: Data) -> None:
        pipeline, parameters = open_pipeline(study.model), study.parameters
        self.recipe, self.values = pipeline.recipe, Values.of(pipeline, parameters)
        self.contents = contents = contents_of(study, pipeline)
        assert isinstance(study.model, Settings)
        self.wants_emulator = study.model.emulator
        self.log: Path | None = None
        assert data.observed is not None
        self._size = len(data.observed)
        self._given = (
            len(contents.examples[0][0]) if contents.theory else sum(len(t.data) for t in contents.simulated)
        )
        if self._given not in (self._size, len(() if data.kept is None else data.kept)):
            source = "model.theory" if contents.theory else "the pipeline"
            raise InputError(
                f"data.observed has {self._size:,} values, but {source} gives {self._given:,}. "
                "Give the points that its own scale cuts keep."
            )
        self._known_size = sum(len(term.data) for term in contents.gaussian) + bool(contents.others)
        self._floor = np.nan
        own_data = b"".join(term.data.tobytes() for term in (*contents.simulated, *contents.gaussian))
        self.identity = {"the pipeline's data": f"sha256 {hashlib.sha256(own_data).hexdigest()}"}
        self.notes = (
            *pipeline_notes(pipeline, contents),
            *_scatter_warnings(contents.simulated, data),
            *_order_warnings(contents, data),
        )
        super().__init__(parameters, data, study.model.timeout)

    @property
    def _pipeline(self) -> Pipeline:
        return pipeline_of(self.recipe, self.broadcasts)

    @property
    def _is_joined(self) -> bool:
        return len(self.x) > self._size

    @contextmanager
    def _running(self) -> Iterator[None]:
        with inside(self.recipe.folder), diverted(open_log(self.log)[0]):
            yield

    def _cut(self, rows: Array) -> Array:
        return rows if self._given == self._size else rows[..., self.kept]

    def _row(self, theta: Array) -> Array:
        with self._running():
            block = self._pipeline.run(self.values.at(theta))
        if block is None:
            return np.full(self._size + self._known_size + len(self.parameters.outputs), np.nan)
        if len(survey := self.contents.survey_points(block)) != self._given:
            raise InputError("model.theory: its number of points depends on the parameters.")
        outputs = [read_output(block, place) for place in self.parameters.outputs.values()]
        return np.concatenate([self._cut(survey), self.contents.known_points(block), outputs])

    def _shaped(self, output: Array, theta: Array) -> Array:
        return output

    def find_function(self) -> tuple[Callable[..., Any], GlobalGenerators]:
        """Set the pipeline up in this process, and return the function that runs it."""
        if self._pipeline.start_block is None:
            # What a module keeps from its first call must be the same on every rank.
            with self._running():
                self._pipeline.run(self.values.at(self.contents.first_point))
        self._name_log()
        # Every Gaussian likelihood of CosmoSIS draws a mock from NumPy's.
        return self._row, GlobalGenerators(restore=False, are_used=True)

    def raw_rows(self, theta: Array) -> Array:
        """Return the survey's points, `Contents.known_points` and the outputs, side by side."""
        rows = np.array(self._outputs(list(np.ascontiguousarray(theta, float)), None))
        self.markers.void(rows[:, : self._size])
        return rows

    def mean_and_outputs(self, theta: Array) -> Array:
        """Run the pipeline at each row."""
        rows, size = self.raw_rows(theta), len(self.x)
        if self.contents.others and self._is_joined:
            if (is_below := rows[:, size - 1] < self._floor).any():
                raise ModelError(
                    f"model.known: {listing(self.contents.others)} is higher at "
                    f"{self.parameters.describe(theta[is_below.argmax()])} than at the peak that was found for it. "
                    "Start the values file at that point, and run into another folder."
                )
            rows[:, size - 1] = np.sqrt(rows[:, size - 1] - self._floor)
        return np.hstack([rows[:, :size], rows[:, self._size + self._known_size :]])

    def mean(self, theta: Array) -> Array:
        """Run the pipeline at each row, and leave its other outputs aside."""
        return self.mean_and_outputs(theta)[:, : len(self.x)]

    def _outside_covariances(self) -> list[Array]:
        matrices = [term.covariance / term.precision_factor for term in self.contents.gaussian]
        return [*matrices, np.eye(1)] if self.contents.others else matrices

    def with_outside_data(self) -> tuple[Model, Data] | None:
        """Return the model that also gives the points of ``model.known``, and their data and variances."""
        if not self._known_size:
            return None
        joined, step = copy.copy(self), np.ptp(self.x) / max(self._size - 1, 1) or 1.0
        joined.x = np.append(self.x, self.x.max() + step * np.arange(1, self._known_size + 1))
        observed = np.concatenate(
            [*(term.data for term in self.contents.gaussian), [0.0] if self.contents.others else []]
        )
        variances = np.concatenate([np.diag(matrix) for matrix in self._outside_covariances()])
        return joined, Data(observed=observed, published=Covariance(variances))

    def known_noise(self) -> Array | None:
        """Return the marginalised templates, and the noise of the points of ``model.known``."""
        from scipy.linalg import block_diag

        contents = self.contents
        templates = [term.templates for term in contents.simulated] or [np.empty((0, self._given))]
        parts = [self._cut(block_diag(*templates))]
        if self._is_joined:
            roots = [np.linalg.cholesky(matrix).T for matrix in self._outside_covariances()]
            for index, term in enumerate(contents.gaussian):
                roots[index] = np.vstack([roots[index], term.templates / np.sqrt(term.precision_factor)])
            parts += roots
        rows = block_diag(*parts)
        return rows if len(rows) else None

    def outside_chi_squares(self, theta: Array) -> dict[str, float]:
        """Return -2 ln L of each likelihood of ``model.known``, as the pipeline gives it."""
        if not (names := [*(term.name for term in self.contents.gaussian), *self.contents.others]):
            return {}
        with self._running():
            block = self._pipeline.run(self.values.at(theta))
        return {name: chi_square(block, [name]) for name in names}

    def prepare(self, pool: Pool) -> None:
        """Find the peak of the known likelihoods that are not Gaussian."""

        def chi_squares(theta: Array) -> Array:
            found = dict(pool.map(_last_point, range(len(theta)), self, theta))
            return np.array([found[index] for index in range(len(theta))])

        if self.contents.others and self._is_joined:
            self._floor = find_floor(chi_squares, self.contents.first_point, self.parameters.prior)

    def _name_log(self) -> None:
        self.remark = f" (its output is in {open_log(self.log)[1]})" if self.log else ""

    def log_to(self, folder: Path) -> None:
        """Send the pipeline's output to cosmosis.log, beginning with what it has printed so far."""
        self.log = folder / "cosmosis.log"
        self._name_log()
        with suppress(OSError):
            os.write(open_log(self.log)[0], self._pipeline.early_output.encode())

    def sources(self) -> dict[str, str]:
        """Return checksums of the modules' files, and of their options."""
        options = {f"the modules' options in {self.recipe.path.name}": _settings_checksum(self._pipeline)}
        return user_files.files_seen_from(self.recipe.folder) | options


def build(study: Study, data: Data) -> Model:
    """Return the model of the study's pipeline."""
    return CosmosisModel(study, data)
