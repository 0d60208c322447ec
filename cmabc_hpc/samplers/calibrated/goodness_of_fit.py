"""The p-value of the best fit, from as few as two simulations.

The chi-square of the data is held against that of each held-out simulation, after the same fit. Its cube root is
nearly normal (Wilson & Hilferty 1931), so the comparison is Student's test of one new value against a few. Their
scatter is estimated twice: from the values themselves, which sees heavy tails, and from the cosines between the
residuals, which is far less noisy but holds only for Gaussian noise.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Fit
from cmabc_hpc.stats.noise import combined_freedom
from cmabc_hpc.stats.priors import Prior

#: The estimate from the cosines counts for so many degrees of freedom. From 3 to 8 do about equally well on real
#: suites; with more, peak counts get too many small p-values.
_WORTH_OF_COSINES = 6

#: More examples than this would not change a p-value.
_MOST_EXAMPLES = 200

#: A parameter within this share of its range of a bound is held there.
_AT_BOUND = 1e-9

#: The level at which a misfit counts as noticed.
_LEVEL = 0.05


def student_tail(t: float, freedom: float) -> float:
    """Return the chance that Student's t exceeds `t`. SciPy's would add 165 modules to every worker.

    Both tails together are the incomplete beta function I_x(freedom / 2, 1 / 2) at x = freedom / (freedom + t^2).
    Its power series is summed, or near t = 0 that of its complement, which converges faster there.
    """
    is_far, inside, outside = abs(t) > 2, t * t / (freedom + t * t), freedom / (freedom + t * t)
    a, b, x, rest = (freedom / 2, 0.5, outside, inside) if is_far else (0.5, freedom / 2, inside, outside)
    n = np.arange(200 + 10 * freedom)  # The terms have fallen to rounding by then.
    series = 1 + np.cumprod((a + b + n) / (a + 1 + n) * x).sum()
    beta = series * x**a * rest**b * math.exp(math.lgamma(a + b) - math.lgamma(a + 1) - math.lgamma(b))
    tail = float(beta if is_far else 1 - beta) / 2
    return tail if t > 0 else 1 - tail


@cache
def _noticed_from(freedom: float) -> float:
    """The t whose tail is `_LEVEL`, by bisection."""
    low, high = 0.0, 1 / _LEVEL
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if student_tail(middle, freedom) > _LEVEL else (low, middle)
    return low


def _examples(metric: Metric, rows: Array, known: Array, rng: np.random.Generator) -> Array:
    """Independent examples of all the noise, each the sum of one from every part."""
    factors = [rows[metric.folds.parts == index] for index in range(len(metric.estimated))]
    traces = np.array([[np.vdot(factor, factor)] for factor in factors])
    freedom = combined_freedom(traces, [part.freedom for part in metric.estimated])[0]
    count = int(np.clip(round(freedom), 1, min(len(factors[traces.argmax()]), _MOST_EXAMPLES)))
    examples = rng.standard_normal((count, len(known))) @ known
    for factor in factors:
        if len(factor) >= count:
            examples += factor[:count] * np.sqrt(len(factor))
        else:
            examples += rng.standard_normal((count, len(factor))) @ factor
    return examples


def _tested(rows: Array) -> tuple[float, float, float]:
    """Hold the first row's squared length against the others'.

    Returns the p-value, the ratio of the two, and the ratio from which a misfit would be noticed.
    """
    gram, count = rows @ rows.T, len(rows) - 1
    squares, pairs = gram.diagonal() + 1e-300, count * (count + 1) / 2
    roots = np.cbrt(squares)
    mean, worth = roots[1:].mean(), min(_WORTH_OF_COSINES, pairs)
    # A squared length has the relative variance 2 tr(C^2) / tr(C)^2, which is twice the mean squared cosine.
    cosines = max(np.triu(gram**2 / squares / squares[:, None], 1).sum() / pairs, 1 / rows.shape[1])
    freedom = worth + count - 1
    variance = (worth * 2 * cosines * (mean / 3) ** 2 + np.sum((roots[1:] - mean) ** 2)) / freedom
    error, usual = np.sqrt(variance * (1 + 1 / count)), squares[1:].mean()
    limit = (mean + _noticed_from(freedom) * error) ** 3
    return student_tail((roots[0] - mean) / error, freedom), float(squares[0] / usual), float(limit / usual)


def goodness_of_fit(
    fit: Fit,
    observation: Array,
    metric: Metric,
    prior: Prior,
    blocks: Mapping[str, Array],
    rng: np.random.Generator,
) -> Record:
    """Return the columns that describe the fit: of all points with the normal priors, and of each of the `blocks`.

    There are none if the parameters can fit any data.
    """
    size, normal = len(observation), np.flatnonzero(prior.precision.diagonal())
    is_free = np.minimum(fit.theta - prior.lower, prior.upper - fit.theta) > _AT_BOUND * prior.width
    white, held_out, known = metric.compared(np.vstack([fit.mean - observation, fit.slopes[is_free]]))
    examples = _examples(metric, held_out, known, rng)
    # A normal prior is one more data point, with unit noise.
    pulls = np.vstack(
        [prior.pulls(fit.theta[None])[:, normal], rng.standard_normal((len(examples), len(normal)))]
    )
    rows = np.hstack([np.vstack([white[:1], examples]), pulls])
    slopes = np.hstack([white[1:], prior.pull_slopes[is_free][:, normal]]) * prior.scale[is_free, None]
    if len(slopes) >= rows.shape[1] or not np.isfinite(slopes).all():
        return {}
    rows -= np.linalg.lstsq(slopes.T, rows.T)[0].T @ slopes
    record: Record = dict(zip(("p_value", "misfit", "misfit_limit"), _tested(rows), strict=True))
    if len(blocks) > 1:
        chances = [_tested(rows[:, :size][:, points])[0] for points in blocks.values()]
        record |= {"blocks": "\n".join(blocks), "block_p_values": np.array(chances)}
    return record
