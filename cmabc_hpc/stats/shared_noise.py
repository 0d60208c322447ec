"""Finds simulations that are not independent, such as those that share a field or are each other's opposite.

The whitened residuals of independent simulations are nearly orthogonal, so related ones stand out by their
cosine. Groups are proposed by clustering the cosines and from the usual orders of a file, and scored by how much
of the cosines' scatter they explain. How large a score chance can give depends on the unknown covariance. But
independent Gaussian simulations are as likely as any rotation of them among themselves, so random rotations give
that chance exactly (Langsrud 2005).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.noise import contrasts

#: Three simulations cannot tell a pair from an outlier, and fewer points than this give no useful cosine.
_FEWEST_SIMULATIONS, _FEWEST_POINTS = 4, 4

#: Groups are believed if none of so many rotations scores as well, which happens to 0.2% of independent sets.
_ROTATIONS = 499

#: After the first so many, a score of so many times the highest needs no more.
_FIRST_ROTATIONS, _BEYOND_DOUBT = 60, 3.0

#: Up to so many simulations have too few rotations to prove anything, so this level does for striking groups.
_MOST_FOR_LENIENCE, _LENIENT_LEVEL = 7, 0.2

#: Those are beyond this in Fisher's z, and beyond the second over sqrt(p): four errors if every third point counts.
_STRIKING, _STRIKING_FOR_FEW_POINTS = 0.85, 7.0

#: A score below this is not tested, which spares most independent sets the rotations.
_LEAST_SCORE = 9.0

#: One group of more than this share is rather the sign of outliers among the rest.
_LARGEST_SHARE = 0.7

#: Cosines are cut off here, so that one near copy does not rule the scatter.
_HIGHEST_COSINE = 0.99

#: Chance seldom gives a skew of three times this over sqrt(n). The logarithm's argument is cut off at the second.
_CLEAR_SKEW, _LEAST_OF_LOG = 0.8, 0.1

#: This share of unrelated mocks is taken for relatives, which costs a guide little. So many simulations count.
_LOST_MOCKS, _MOST_COMPARED = 0.02, 1000

#: Neighbouring points count as no more alike than this, or their difference would be rounding.
_HIGHEST_CORRELATION = 0.999


def _standardised(rows: Array) -> Array:
    centred = rows - rows.mean(axis=0)
    return centred / (centred.std(axis=0) + 1e-300)


def _whitened(simulations: Array) -> Array:
    """The residuals over their SD, made symmetric, and less what the point before predicts."""
    white = _standardised(simulations)
    # Of skewed statistics, the low simulations are all alike. A shifted log-normal with this skew is made normal.
    bend = np.median(np.mean(white**3, axis=0)) / 3
    if abs(bend) * np.sqrt(len(white)) > _CLEAR_SKEW:
        white = _standardised(np.log(np.maximum(1 + bend * white, _LEAST_OF_LOG)) / bend)
    correlation = np.clip(np.median(np.mean(white[:, 1:] * white[:, :-1], axis=0)), 0, _HIGHEST_CORRELATION)
    white[:, 1:] -= correlation * white[:, :-1]
    return _standardised(white)


@cache
def _usual_layouts(count: int) -> tuple[Array, Array]:
    """The labels of equal groups, in runs or in turns; and for each layout, the pairs that it links."""
    # An odd one may be left over, as when one simulation plays the observation.
    sizes = [size for size in range(2, (count + 1) // 2 + 1) if count % size in (0, 1, size - 1)]
    rows = np.arange(count)
    labels = np.reshape([each for size in sizes for each in (rows // size, rows % size)], (-1, count))
    first, second = np.triu_indices(count, 1)
    return labels, labels[:, first] == labels[:, second]


def _gain(values: Array, linked: Array, sums: Array, count: int) -> Array:
    """Twice the gain in ln(likelihood) if so many `linked` pairs, whose `values` have these sums, are higher."""
    excess = np.maximum(sums - linked * values.mean(), 0)
    explained = excess**2 / (linked * (1 - linked / len(values))) / (len(values) * values.var() + 1e-300)
    return -(len(values) - count) * np.log1p(-explained.clip(0, 1 - 1e-6))


def _labels_after(tree: Array, merges: int, count: int) -> Array:
    labels = np.arange(count)
    for step, pair in enumerate(tree[:merges, :2]):
        labels[np.isin(labels, pair)] = count + step
    return labels


def _likeness(gram: Array) -> Array:
    """Fisher's z of the cosine of each pair."""
    lengths = np.sqrt(gram.diagonal()) + 1e-300
    cosines = (gram / lengths / lengths[:, None])[np.triu_indices(len(gram), 1)]
    return np.arctanh(cosines.clip(-_HIGHEST_COSINE, _HIGHEST_COSINE))


def _candidates(gram: Array) -> Iterator[tuple[float, Callable[[], Array]]]:
    """Yield the best scores of each kind of grouping, each with a function that gives its labels."""
    from scipy.cluster.hierarchy import linkage

    count, likeness = len(gram), _likeness(gram)
    layouts, links = _usual_layouts(count)
    # The second finds opposites too, and the first finds two groups, each of which is opposite to the other.
    for values in (likeness, np.abs(likeness - np.median(likeness))):
        tree = linkage(values.max() - values, "average")[:-1]
        pairs = np.append(np.ones(count), tree[:, 3])[tree[:, :2].astype(int)].prod(axis=1)
        scores = _gain(values, pairs.cumsum(), np.cumsum(pairs * (values.max() - tree[:, 2])), count)
        # Choosing each link among so many would gain this much anyway.
        scores -= 2 * np.log(count) * np.arange(2, count)
        scores[np.maximum.accumulate(tree[:, 3]) > min(_LARGEST_SHARE * count, count - 2)] = -np.inf
        yield scores.max(), partial(_labels_after, tree, int(scores.argmax()) + 1, count)
        if len(layouts):
            scores = _gain(values, links.sum(axis=1), links @ values, count)
            yield scores.max(), layouts[scores.argmax()].copy


def _is_striking(gram: Array, labels: Array, size: int) -> bool:
    """Whether the groups' cosines are beyond chance, unless a few modes rule all the whitened points."""
    likeness, is_linked = _likeness(gram), (labels[:, None] == labels)[np.triu_indices(len(gram), 1)]
    gap = np.abs(likeness[is_linked] - np.median(likeness[~is_linked])).mean()
    return bool(
        len(gram) <= _MOST_FOR_LENIENCE and gap > max(_STRIKING, _STRIKING_FOR_FEW_POINTS / np.sqrt(size))
    )


def find_groups(simulations: Array, stated: Array | None = None, *, rng: np.random.Generator) -> Array | None:
    """Return a label for each of the (n, p) `simulations`, or None if no more than the `stated` groups show."""
    count, varying = len(simulations), simulations[:, np.ptp(simulations, axis=0) > 0]
    if count < _FEWEST_SIMULATIONS or varying.shape[1] < _FEWEST_POINTS:
        return None
    white = _whitened(varying)
    score, labels = max(_candidates(gram := white @ white.T), key=lambda pair: pair[0])
    if score < _LEAST_SCORE:
        return None
    found = np.unique(labels(), return_inverse=True)[1]
    if stated is not None and len(set(zip(found, stated, strict=True))) == found.max() + 1:
        return None
    basis, squares, scores = contrasts(np.eye(count)), np.linalg.eigvalsh(gram)[1:].clip(0), [_LEAST_SCORE]
    allowed = _ROTATIONS * _LENIENT_LEVEL if _is_striking(gram, found, white.shape[1]) else 0
    for done in range(_ROTATIONS):
        rotated = np.linalg.qr(rng.standard_normal((count - 1, count - 1))).Q @ basis
        scores.append(max(each for each, _ in _candidates(rotated.T * squares @ rotated)))
        if (allowed := allowed - (scores[-1] >= score)) < 0:
            return None
        if done >= _FIRST_ROTATIONS and score > _BEYOND_DOUBT * max(scores):
            break
    return found


def relatives(mocks: Array, simulations: Array) -> Array:
    """Mark the (m, p) `mocks` that are far more like one of the (n, p) `simulations` than mocks usually are."""
    from scipy.special import ndtri

    rows = np.vstack([each - each.mean(axis=0) for each in (mocks, simulations[:_MOST_COMPARED])])
    copies = {row.tobytes() for row in simulations}
    is_copy = np.array([mock.tobytes() in copies for mock in mocks])
    if (rows := rows[:, np.ptp(rows, axis=0) > 0]).shape[1] < _FEWEST_POINTS:
        return is_copy
    white = _whitened(rows)
    white /= np.linalg.norm(white, axis=1, keepdims=True) + 1e-300
    likeness = np.abs(
        np.arctanh((white[: len(mocks)] @ white[len(mocks) :].T).clip(-_HIGHEST_COSINE, _HIGHEST_COSINE))
    )
    deviation = np.median(likeness) / ndtri(0.75)
    return is_copy | (likeness.max(axis=1) > -ndtri(_LOST_MOCKS / 2 / likeness.shape[1]) * deviation)
