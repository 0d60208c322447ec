"""The law of the summaries' noise: Student's t from the simulations, plus a known normal part.

With w = chi2_nu / nu, the noise is normal with the covariance S / w + B. The integral over w is a sum over a
grid in ln w, so the law is a mixture of a few normal *components*.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array

#: The grid's spacing, in standard deviations of ln w. The sum then gives the t quantiles to 0.1%.
_SPACING = 1.3

#: Components of less weight than this are left out, and those whose noise is over e^8 times the simulations'.
_LEAST_WEIGHT, _LOWEST_LOG_W = 1e-6, -16.0

#: Nodes tried on either side of w = 1. They reach past the least weight at any nu.
_NODES_BELOW, _NODES_ABOVE = 40, 8

#: A component that the bounds cut is made up for by at most this factor, since that is only roughly known.
_MOST_MADE_UP = 10.0

#: The share of proposals that follow the heavier tails of pairs, so that their weights are bounded too.
_PAIR_SHARE = 0.3


def _widening(size: int) -> float:
    """The defensive proposals' variance over the others'. In many dimensions, more would not overlap them."""
    return 1 + 2 / size**0.5 + 12 / size


def log_sum(terms: Array) -> Array:
    """Return ln(sum(exp(terms))) of each row."""
    # As columns, because NumPy is slow along a short last axis; and floored, because it is slow on underflow.
    columns = np.array(terms.T, order="C")
    top = columns.max(axis=0)
    columns -= np.maximum(top, -1e300)
    return top + np.log(np.exp(np.maximum(columns, -100, out=columns), out=columns).sum(axis=0))


def _grid_weights(log_w: Array, nu: float, freedom: float) -> Array:
    """The weights of the grid if nu w follows chi-square with `freedom` degrees."""
    logs = freedom / 2 * log_w - nu / 2 * np.exp(log_w)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _grid(nu: float) -> Array:
    spacing = _SPACING * np.sqrt(2 / (nu + 2))
    log_w = spacing * np.arange(int(max(_LOWEST_LOG_W / spacing, -_NODES_BELOW)), _NODES_ABOVE)
    return log_w[_grid_weights(log_w, nu, max(1, nu - 1)) > _LEAST_WEIGHT]


class NoiseLaw:
    """All in coordinates where the guide expects unit noise.

    Parameters
    ----------
    sample, nu
        S, and its degrees of freedom.
    known
        B: the (d, d) share of the unit covariance that comes from the prior and from known noise.
    caps
        A direction's noise grows with 1 / w up to this standard deviation only. Beyond it the prior's bounds
        would cut the noise, and with it the tails of all the other directions.
    blur
        The ABC kernel. It thickens the law to this share of the expected noise, in any direction that the few
        simulations leave thinner. `sharpening` undoes it.
    defensive
        The share of proposals that are drawn more widely.

    Attributes
    ----------
    single, pair
        The components' log weights for intervals, and for regions of two parameters.
    roots
        R for each component, with R'R its covariance.
    level
        The simulations' noise variance over the expected one, if that is less than 1.
    """

    def __init__(
        self, sample: Array, nu: float, known: Array, caps: Array, blur: float, defensive: float
    ) -> None:
        size = len(sample)
        log_w = _grid(nu)
        self.nu, self.w, self.widening = nu, np.exp(log_w), _widening(size)
        self._weights = _grid_weights(log_w, nu, nu), _grid_weights(log_w, nu, max(1, nu - 1))
        self._defensive = defensive
        self.weigh(np.ones(len(log_w)))

        # Rounding can leave either part just below zero.
        shares, axes = np.linalg.eigh(known)
        known, estimated = (axes * each.clip(0, 1) @ axes.T for each in (shares, 1 - shares))
        self.level = float(np.clip(np.trace(sample) / max(np.trace(estimated), 1e-300), 1e-12, 1))
        growths = np.minimum(
            self.w[:, None] ** -0.5, np.maximum(1, caps / np.sqrt(sample.diagonal() + 1e-300))
        )
        growths = growths[:, :, None] * growths[:, None]
        expected = np.linalg.cholesky(growths * self.level * estimated + known + 1e-13 * np.eye(size))
        inverse = np.linalg.inv(expected)
        sizes, axes = np.linalg.eigh(inverse @ (growths * sample + known) @ inverse.mT)
        blurred = np.maximum(sizes, blur**2)
        self.roots = (expected @ axes * np.sqrt(blurred)[:, None]).mT
        self._whitenings = inverse.mT @ axes / np.sqrt(blurred)[:, None]
        self._side_by_side = np.hstack(list(self._whitenings))
        self._log_volumes = np.log(np.einsum("gii->gi", expected) * np.sqrt(blurred)).sum(axis=1)
        self._thinning = np.sqrt(sizes.clip(0) / blurred) - 1

    def weigh(self, survival: Array) -> None:
        """Weight the components so that w keeps its law, although the bounds leave only this share of each."""
        factors = np.minimum(survival.max() / (survival + 1e-300), _MOST_MADE_UP)
        single, pair = (each * factors / (each @ factors) for each in self._weights)
        mixed = (1 - _PAIR_SHARE) * single + _PAIR_SHARE * pair
        self._shares = np.concatenate([(1 - self._defensive) * mixed, self._defensive * mixed])
        self.single, self.pair, self._log_shares = (
            np.log(each + 1e-300) for each in (single, pair, self._shares)
        )

    def squares(self, noise: Array) -> Array:
        """Return the (n, components) chi-squares of `noise`."""
        white = (noise @ self._side_by_side).reshape(len(noise), len(self.w), noise.shape[1])
        return np.einsum("ngi,ngi->ng", white, white)

    def log_components(self, squares: Array) -> Array:
        """Return the (n, components) log densities, up to one constant."""
        return -self._log_volumes - squares / 2

    def proposal_components(self, squares: Array, least: Array | float = 0.0) -> Array:
        """Return the terms of the proposals' log density, with a second half for the defensive ones.

        Those are widened about the `least` chi-squares within the prior, or they would swamp a fit at its edge.
        """
        wide = least + (squares - least) / self.widening + self.roots.shape[1] * np.log(self.widening)
        return np.hstack([self.log_components(squares), self.log_components(wide)]) + self._log_shares

    def labels(self, count: int, *, rng: np.random.Generator) -> Array:
        """Draw the components of proposals."""
        return self._shares.cumsum()[:-1].searchsorted(rng.random(count), side="right")

    def draw(self, labels: Array, *, rng: np.random.Generator) -> Array:
        """Draw noise from each of the components `labels`."""
        is_wide, components = np.divmod(labels, len(self.w))
        noise = rng.standard_normal((len(labels), self.roots.shape[1]))
        noise[is_wide > 0] *= np.sqrt(self.widening)
        for component in np.flatnonzero(np.bincount(components)):
            rows = components == component
            noise[rows] = noise[rows] @ self.roots[component]
        return noise

    def sharpening(self, noise: Array, shares: Array) -> Array:
        """Return the change in `noise` that undoes the blur, given its (n, components) shares in the components."""
        changes = np.zeros_like(noise)
        for each in np.flatnonzero(self._thinning.any(axis=1)):
            changes += (
                shares[:, each, None]
                * (noise @ self._whitenings[each] * self._thinning[each])
                @ self.roots[each]
            )
        return changes
