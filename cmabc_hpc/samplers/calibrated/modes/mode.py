"""One place where the model fits: its summaries, their noise, and the posterior around it.

The residual r stacks the whitened data's and the prior's pulls. The *summaries* are its components along its own
derivatives at the best fit, and follow the `NoiseLaw`. The *rest* of r is constant for a linear model. Where it
changes, it is judged as normal noise, as loud as the simulations show along that change, and no quieter than
the guide.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.metric.summary_shrinkage import parameter_gains, summary_covariances
from cmabc_hpc.samplers.calibrated.modes.coordinates import Coordinates
from cmabc_hpc.samplers.calibrated.modes.noise_law import NoiseLaw, log_sum
from cmabc_hpc.samplers.calibrated.modes.prior_bounds import loosened, survival
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Fit
from cmabc_hpc.samplers.pmc.settings import CalibratedSettings
from cmabc_hpc.stats.noise import NoisePart, combined_freedom
from cmabc_hpc.stats.priors import Prior

#: A direction in which the whole prior moves the data by less than this share of the noise is not measured.
#: Nor is one that is weaker than the strongest by the second factor, which rounding would rule.
_WEAKEST, _ROUNDING = 1e-3, 1e-11

#: The blur over `tolerance`, which makes it as wide as a threshold of that size; and the least blur.
_BLUR, _LEAST_BLUR = 0.65, 0.02

#: The name of the prior's own part in the noise of the summaries.
PRIOR = "prior"


class View(NamedTuple):
    """The summaries' axes, the best fit's rest, the probes and the known noise, in one whitened basis."""

    axes: Array
    rest: Array
    probes: Array
    known: Array

    def onto(self, basis: Array) -> View:
        """The same in a subspace, given by orthonormal rows that span `axes`."""
        return View(*(basis @ each for each in self))


class Measured(NamedTuple):
    """The (n, d) summaries, and the growth of the rest's chi-square under each component of the noise."""

    summaries: Array
    penalties: Array


def _covariances(parts: Sequence[NoisePart], metric: Metric, span: Array) -> Array:
    """The (parts, k, k) covariances along the whitened directions `span`."""
    along = [metric.whiten(part.factor) @ span.T for part in parts]
    return np.reshape([rows.T @ rows for rows in along], (len(parts), len(span), len(span)))


def _noise_law(
    parts: Sequence[NoisePart], samples: Array, known: Array, place: Coordinates, settings: CalibratedSettings
) -> NoiseLaw:
    """`samples` are the covariances in x that the estimated `parts` give."""
    # One law serves all parameters, so it has the heaviest tails that any of them needs.
    variances = np.sum(samples @ place.steps * place.steps, axis=1)
    nu = float(combined_freedom(variances, [part.freedom for part in parts]).min())
    blur = max(_BLUR * settings.tolerance, _LEAST_BLUR)
    law = NoiseLaw(loosened(samples.sum(axis=0), nu, place), nu, known, place.caps, blur, settings.defensive)
    law.weigh(survival(law.roots, place))
    return law


class Mode:
    """The posterior around one best fit. `minor` are estimated parts of the noise that the metric has not seen.

    Attributes
    ----------
    span, slopes
        Orthonormal rows in which the whitened model moves at the best fit, and its (d, k) derivatives in them.
    outside
        The part of the best fit's residual, whitened by the metric, that no parameter moves.
    log_offset
        What makes this mode's density comparable with another's, but for `outside`.
    noise
        For each part of the noise, its name and the (d, d) covariance that it gives the summaries.
    """

    def __init__(
        self,
        fit: Fit,
        observation: Array,
        metric: Metric,
        minor: Sequence[NoisePart],
        prior: Prior,
        settings: CalibratedSettings,
    ) -> None:
        self.centre, self._mean, self._metric = fit.theta, fit.mean, metric
        scaled = fit.slopes * prior.scale[:, None]
        moves, strengths, span = np.linalg.svd(metric.whiten(scaled), full_matrices=False)
        count = int(np.count_nonzero(strengths > max(_WEAKEST, _ROUNDING * strengths[0])))
        moves, strengths, self.span = moves[:, :count], strengths[:count], span[:count]
        held_out, folds = metric.held_out((moves / strengths).T @ scaled), metric.folds
        known = _covariances(metric.known, metric, self.span)
        covariances = summary_covariances(held_out, folds, known.sum(axis=0), learns=settings.shrinkage)
        variances, axes = np.linalg.eigh(covariances[-1])
        self._balance = axes / np.sqrt(variances) @ axes.T - np.eye(count)
        self._is_balanced = bool(np.abs(self._balance).max(initial=0) > _ROUNDING)
        plain_slopes = moves * strengths / prior.scale[:, None]
        self.slopes = plain_slopes + plain_slopes @ self._balance

        residual = metric.whiten((fit.mean - observation)[None])
        self.outside = (residual - residual @ self.span.T @ self.span)[0]
        residual = self._balanced(residual)[0]
        self.coordinates = place = Coordinates(fit.theta, self.slopes, self.span @ residual, prior)
        rest = residual - place.data_axes @ place.origin @ self.span
        known_rows = np.vstack([self.span[:0], *(metric.whiten(part.factor) for part in metric.known)])
        probes, known_rows = self._balanced(metric.probes()), self._balanced(known_rows)
        self.view = View(self.span.T @ place.data_axes, rest, probes.T, known_rows.T)
        self._pull_rest = place.centre_pulls - place.pull_axes @ place.origin
        inside = rest @ rest - self.outside @ self.outside + self._pull_rest @ self._pull_rest
        self.log_offset = -float(inside + np.log(variances).sum()) / 2

        prior_part = place.pull_axes.T @ place.pull_axes
        *gains, gain = parameter_gains(covariances, place.steps @ plain_slopes, prior_part)
        shifts = np.vstack([held_out.errors[rows] @ each for rows, each in zip(folds, gains, strict=True)])
        by_part = (shifts[folds.parts == index] for index in range(len(metric.estimated)))
        samples = [rows.T @ rows / folds.total for rows in by_part]
        samples += list(gain.T @ _covariances(minor, metric, self.span) @ gain)
        estimated, known = [*metric.estimated, *minor], gain.T @ known @ gain
        names = [part.name for part in (*estimated, *metric.known)]
        self.noise = [*zip(names, [*samples, *known], strict=True), (PRIOR, prior_part)]
        self.law = _noise_law(estimated, np.array(samples), prior_part + known.sum(axis=0), place, settings)
        is_at_edge = np.any(
            np.minimum(fit.theta - prior.lower, prior.upper - fit.theta) < _ROUNDING * prior.width
        )
        self._least = self.law.squares(place.origin[None]) * is_at_edge

    def _balanced(self, white: Array) -> Array:
        return white + white @ self.span.T @ self._balance @ self.span if self._is_balanced else white

    def changes(self, means: Array) -> Array:
        """Return the model's values less that at the best fit, whitened."""
        return self._balanced(self._metric.whiten(means - self._mean))

    def measure(self, changes: Array, pulls: Array, view: View) -> Measured:
        """Measure `changes` of the data, given in the basis of `view`, and those of the prior's `pulls`."""
        pull_axes = self.coordinates.pull_axes
        along = changes @ view.axes + pulls @ pull_axes
        data, prior = changes - along @ view.axes.T, pulls - along @ pull_axes.T
        in_data, in_prior = _squares(data), _squares(prior)
        growth = in_data + in_prior + 2 * (data @ view.rest + prior @ self._pull_rest)
        in_known = np.minimum(in_data, _squares(data @ view.known))
        loudness = np.maximum(in_data - in_known, _squares(data @ view.probes))
        # Noise far in the tails of the summaries tells that the estimated part of the rest is louder too.
        variances = loudness[:, None] / np.minimum(self.law.w, 1) + (in_known + in_prior)[:, None] + 1e-300
        return Measured(self.coordinates.origin + along, (growth * (in_data + in_prior))[:, None] / variances)

    def log_proposal(self, measured: Measured) -> Array:
        """Return the log density in x that proposals should have."""
        squares = self.law.squares(measured.summaries) + measured.penalties
        return log_sum(self.law.proposal_components(squares, self._least))


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def mode_distances(modes: list[Mode], theta: Array) -> Array:
    """Return the (modes, n) squared distances, each in that mode's standard deviations."""
    return np.array([_squares((theta - mode.centre) @ mode.coordinates.gauge) for mode in modes])


def nearest_modes(modes: list[Mode], theta: Array) -> Array:
    """Return the index of the mode that each point belongs to."""
    return mode_distances(modes, theta).argmin(axis=0) if len(modes) > 1 else np.zeros(len(theta), int)
