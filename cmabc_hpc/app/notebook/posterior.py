"""The posterior that a notebook gets. `cmabc_analysis` draws and exports it, as it does a stored one."""

from __future__ import annotations

import dataclasses
import math
import os
import warnings as python_warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_analysis import ResultError, summarise
from cmabc_analysis.fit_text import short_verdict
from cmabc_analysis.posterior.sample import Sample, sample_of
from cmabc_analysis.posterior.statistics import effective_size, finite_or_none, weighted_quantiles
from cmabc_analysis.report import notebook
from cmabc_analysis.results.memory import MemoryResult
from cmabc_analysis.summary_text import format_interval
from cmabc_hpc.app.notebook.stored_run import Origin, describe_run, load_run, save_result
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.cache import expand_home
from cmabc_hpc.core.errors import InputError, ModelError
from cmabc_hpc.core.words import suggest

if TYPE_CHECKING:
    from getdist import MCSamples
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A weighted sample. ``posterior["name"]`` is one parameter's column, and printing it gives intervals.

    Attributes
    ----------
    names
        The columns of `samples`: the free parameters, then the derived ones.
    weights
        They sum to 1. Intervals hold under them; for a region of two parameters, take `joint`.
    unusable
        Why the run is no result, or "" if it is sound. Its samples then serve only to find the fault.
    """

    names: tuple[str, ...]
    samples: Array
    weights: Array
    warnings: tuple[str, ...]
    model_calls: int
    unusable: str = ""
    _origin: Origin | None = None
    _is_joint: bool = False

    @classmethod
    def _of(cls, origin: Origin) -> Posterior:
        run = origin.run
        if "samples" not in run:
            raise ModelError("\n".join(dict.fromkeys(filter(None, [run.unusable, *run.warnings]))))
        samples = run["samples"]
        weights = run.get("sample_weights", np.full(len(samples), 1 / len(samples)))
        messages = run.warnings
        if run.unusable:
            others = (message for message in messages if message not in run.unusable)
            messages = (f"the run is unusable: {run.unusable}", *others)
        return cls(
            origin.result.parameters, samples, weights, messages, run.model_calls or 0, run.unusable, origin
        )

    @classmethod
    def load(cls, folder: str | os.PathLike[str], **choice: str | int) -> Posterior:
        """Return a run of a result folder, chosen by `method`, `covariance`, `distance`, `n_s` and `replicate`.

        Of several, it is the first replicate of abc-calibrated, at the largest n_s. A damaged file gets a warning.
        """
        try:
            origin, damage = load_run(folder, choice)
        except ResultError as error:
            raise InputError(str(error)) from None
        posterior = cls._of(origin)
        for message in damage:
            python_warnings.warn(message, stacklevel=2)
        return dataclasses.replace(posterior, warnings=(*posterior.warnings, *damage))

    @property
    def p_value(self) -> float | None:
        """The chance that a right model fits as badly as the best fit. None if the run has no such test."""
        return finite_or_none(self._origin.run.get("p_value")) if self._origin else None

    @property
    def best_fit(self) -> dict[str, float]:
        """Each parameter at the best fit. It is empty if the run has none, and NaN if `unusable`."""
        if not self._origin or (best := self._origin.run.get("best_parameters")) is None:
            return {}
        pairs = zip(self._origin.result.parameters, best.tolist(), strict=True)
        return {name: math.nan if self.unusable else value for name, value in pairs if name in self.names}

    def summary(self) -> dict[str, dict[str, Any]]:
        """Return each parameter's row of ``summary --json``. It describes the run as it was made."""
        rows = summarise(self._origin.result) if self._origin else []
        return {row["parameter"]: row for row in rows if row["parameter"] in self.names}

    @property
    def noise_shares(self) -> dict[str, dict[str, float]]:
        """For each parameter, the share of its variance from the simulations, a grid, the prior and so on."""
        parts = self._origin.run.noise_shares if self._origin else {}
        names = self._origin.result.parameters if self._origin and parts else ()
        return {name: {part: float(parts[part][index]) for part in parts} for index, name in enumerate(names)}

    def __getitem__(self, name: str) -> Array:
        if name not in self.names:
            raise KeyError(f"there is no parameter '{name}'. {suggest(name, self.names)}")
        return self.samples[:, self.names.index(name)]

    def _quantiles(self, name: str, *levels: float) -> list[float]:
        values = self[name]
        if self.unusable:
            python_warnings.warn(
                f"the run is unusable, so its numbers are NaN: {self.unusable}", stacklevel=3
            )
            return [math.nan] * len(levels)
        return list(weighted_quantiles(values[:, None], self.weights, levels)[:, 0].tolist())

    def median(self, name: str) -> float:
        """Return a parameter's weighted median. NaN if `unusable`."""
        return self._quantiles(name, 0.5)[0]

    def interval(self, name: str, level: float = 0.68) -> tuple[float, float]:
        """Return the central interval that holds the share `level` of the posterior. NaN if `unusable`."""
        if not 0 < level < 1:
            raise InputError(f"level = {level} must lie between 0 and 1, such as 0.95.")
        lower, upper = self._quantiles(name, (1 - level) / 2, (1 + level) / 2)
        return lower, upper

    def _sample(self) -> Sample:
        if self.unusable:
            raise ModelError(f"the run is unusable: {self.unusable}")
        stored = self._origin and sample_of(self._origin.result, self._origin.run)
        if not stored:
            return Sample(self.names, self.samples, self.weights)
        columns = None if self._is_joint else stored.columns
        return dataclasses.replace(
            stored, names=self.names, values=self.samples, weights=self.weights, columns=columns
        )

    def _check_names(self, *names: str) -> None:
        for name in names:
            if name not in self.names:
                raise InputError(f"there is no parameter '{name}'. {suggest(str(name), self.names)}")
        if len(set(names)) < len(names):
            raise InputError(f"name each parameter once, not {', '.join(names)}.")

    def joint(self, first: str, second: str) -> Posterior:
        """Return the posterior of two parameters whose regions hold their level. Draw contours from it.

        Its single intervals are wider than they need be. Two simulations give no region: InputError.
        """
        self._check_names(first, second)
        if self.unusable:
            places = [self.names.index(first), self.names.index(second)]
            return dataclasses.replace(self, names=(first, second), samples=self.samples[:, places])
        if (pair := self._sample().pair(first, second)) is None:
            raise InputError(
                "two simulations (n_s = 2) give no joint region, because their noise lies along one line. "
                "Quote single parameters, or give a third simulation."
            )
        return dataclasses.replace(
            self, names=pair.names, samples=pair.values, weights=pair.weights, _is_joint=True
        )

    def plot(
        self,
        *names: str | Sequence[str],
        truths: Mapping[str, float] | None = None,
        others: Mapping[str, Posterior] | None = None,
        label: str = "",
    ) -> Figure:
        """Return a triangle plot, with 68% and 95% contours from `joint`. pyplot does not manage the figure.

        Parameters
        ----------
        names
            One by one or in a list. By default all, or of more than ten the derived ones and the best measured.
        truths
            Values to mark. By default those of a mock observation.
        others, label
            More posteriors to draw, by their names in the legend; and this one's name there.
        """
        chosen = [name for each in names for name in ([each] if isinstance(each, str) else each)]
        if not isinstance(others := others or {}, Mapping):
            raise InputError('others must map a label to each posterior, as in {"fewer": other}.')
        if not isinstance(truths, Mapping | None):
            raise InputError(f'truths must map names to values, as in {{"{self.names[0]}": 1.0}}.')
        for posterior in (self, *others.values()):
            posterior._check_names(*chosen)
        self._check_names(*(truths or {}))
        if not all(set(self.names) & set(other.names) for other in others.values()):
            raise InputError("others: a posterior shares no parameter with this one.")
        if truths is None and (origin := self._origin) and not origin.result.is_observed:
            truths = origin.result.truth_of(origin.run)
        if others and not label:
            label = self._origin.run.method if self._origin else "posterior"
        samples = [(text, posterior._sample()) for text, posterior in [(label, self), *others.items()]]
        return notebook.triangle(samples, chosen, truths or {})

    def to_getdist(self) -> MCSamples:
        """Return GetDist's samples, with labels and prior ranges. Its contours are those of `joint`."""
        from cmabc_analysis.posterior.getdist_samples import Chain

        return Chain.of(self._sample())

    def _as_result(self) -> MemoryResult:
        if self._origin is None or self._is_joint or self.names != self._origin.result.parameters:
            raise InputError(
                "only a whole posterior can be saved or reported. Use the one that infer returned."
            )
        return self._origin.complete(self.samples, self.weights)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write an ordinary result folder, and return its path. It replaces an earlier `save`, and nothing else."""
        path = expand_home(folder)
        save_result(self._as_result(), path)
        return path

    def __repr__(self) -> str:
        if self.unusable:
            return f"UNUSABLE: {self.unusable}"
        varying = self._sample().varying
        return "\n".join(
            f"{name} = {format_interval(*limits) if name in varying else f'{limits[2]:.6g} (constant)'}"
            for name, limits in zip(self.names, weighted_quantiles(self.samples, self.weights).T, strict=True)
        )

    def _repr_html_(self) -> str:
        if self.unusable:
            return notebook.html_note("Unusable", self.unusable)
        # A Markov chain has fewer effective samples than its weights tell.
        of_chain = self._origin.run.get("ess", math.inf) if self._origin else math.inf
        effective = min(effective_size(self.weights), np.min(of_chain))
        caption = f"{effective:,.0f} effective samples from {self.model_calls:,} model calls."
        if self._origin:
            caption = f"{describe_run(self._origin.key)}: {caption}"
        if self._is_joint:
            caption += " Weighted for the regions of the pair."
        elif rows := list(self.summary().values()):
            caption = " ".join([caption, *short_verdict(rows)])
        notes = (notebook.html_note("Warning", message) for message in self.warnings)
        return "".join([notebook.html_table(self._sample(), caption), *notes])
