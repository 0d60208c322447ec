"""Small problems that are curved, bounded or ambiguous, or have regions without values, for the emulator."""

from typing import NamedTuple

import numpy as np

X = np.linspace(0, 1, 50)


class Case(NamedTuple):
    mean: object
    bounds: list
    truth: list
    noise: object

    @property
    def priors(self):
        return {f"p{index}": bounds for index, bounds in enumerate(self.bounds)}

    def draw(self, count, rng):
        return self.mean(np.array(self.truth)) + self.noise * rng.standard_normal((count, len(X)))


def waves(count):
    return np.cos(np.pi * np.arange(count)[:, None] * X)


def mild(size):
    """(1 + 0.2 sum_k theta_k cos(pi k x))^2."""
    shapes, truth = waves(size), 0.2 * np.cos(np.arange(size))
    return Case(lambda t: (1 + 0.2 * t @ shapes) ** 2, [(-0.4, 0.5)] * size, list(truth), 0.04)


def through(change, size, truth, noise, bounds=(-1, 1)):
    """A model that is linear in `change(theta)`."""
    shapes = waves(len(change(np.array(truth, float))))
    return Case(lambda t: np.asarray(change(t)) @ shapes, [bounds] * size, truth, noise)


def without_values(case, is_void):
    return case._replace(mean=lambda t: np.full(len(X), np.nan) if is_void(t) else case.mean(t))


def bump(t):
    return t[0] * np.exp(-0.5 * ((X - t[1]) / t[2]) ** 2)


def jittering(t):
    return mild(3).mean(t) + 0.002 * np.sin(1e7 * (t @ [1, 2, 3]) * (1 + X))


LINE = through(lambda t: t, 2, [0.2, -0.3], 0.3)
CASES = {
    "power law": Case(lambda t: t[0] * (0.2 + X) ** t[1], [(0.2, 5), (-3, 1)], [1.5, -1.2], 0.2),
    "decay": Case(
        lambda t: t[0] * np.exp(-X / t[1]) + t[2], [(0, 5), (0.05, 2), (-1, 1)], [2, 0.4, 0.2], 0.1
    ),
    "exponential": Case(lambda t: np.exp(2 * t @ waves(4)), [(-1, 1)] * 4, [0.2, -0.3, 0.1, 0.4], 0.1),
    "precise": Case(lambda t: t[0] * (0.2 + X) ** t[1], [(0.2, 5), (-3, 1)], [1.5, -1.2], 1e-3),
    "saturating": through(lambda t: np.tanh(3 * t), 3, [0.5, -0.1, 0.3], 0.3),
    "banana": through(lambda t: [t[1] - 2 * t[0] ** 2, 0.1 * t[0]], 2, [0.1, -0.3], 0.2),
    "lensing-like": through(lambda t: [t[0] * t[1] ** 0.5, 0.05 * t[1]], 2, [0.8, 0.3], 0.05, (0.1, 1.2)),
    "product": through(lambda t: [t[0] * t[1], t[1] * t[2], 0.2 * t[0]], 3, [1, 0.8, 1.3], 0.1, (0.3, 2)),
    "ring": through(lambda t: [t @ t, 0.03 * t[0]], 2, [0.5, 0.4], 0.2),
    "unconstrained": through(lambda t: [t[0] + 0.3 * t[1] ** 2, np.exp(t[2])], 5, [0.1] * 5, 0.2),
    "at a bound": through(lambda t: t + t**2, 3, [0.01, 0.5, 0.98], 0.2, (0, 1)),
    "in a corner": through(np.exp, 4, [0, 0, 1, 1], 0.3, (0, 1)),
    "root at a bound": through(np.sqrt, 2, [0.02, 0.5], 0.3, (0, 1)),
    "two signs": through(lambda t: [t[0] ** 2, t[1]], 2, [0.6, 0.1], 0.1),
    "unequal modes": through(lambda t: [t[0] ** 2, t[1], 0.015 * t[0]], 2, [0.6, 0.1], 0.1),
    "four modes": through(lambda t: t**2, 2, [0.6, 0.4], 0.1),
    "one sign of eight": through(lambda t: [0.3 * t[0] ** 2, *np.exp(t[1:])], 8, [0.6] + [0.1] * 7, 0.05),
    "joint sign": through(lambda t: [t[0] * t[1], t[0] ** 2, t[2]], 3, [0.6, -0.5, 0.1], 0.1),
    "phase": Case(lambda t: t[0] * np.sin(6 * X + t[1]), [(0.2, 2), (0, 12)], [1, 2], 0.3),
    "frequency": Case(lambda t: t[0] * np.sin(t[1] * X), [(0.2, 2), (1, 60)], [1, 37], 0.3),
    "swapped rates": Case(lambda t: np.exp(-t[0] * X) + np.exp(-t[1] * X), [(0.2, 8)] * 2, [1, 5], 0.03),
    "narrow line": Case(bump, [(0.2, 2), (0, 1), (0.02, 0.2)], [1, 0.63, 0.04], 0.1),
    "kink": through(lambda t: [abs(t[0] - 0.2) + 0.5 * t[0], t[1]], 2, [0.22, 0], 0.2),
    "step": through(lambda t: [t[0] + 0.1 * (t[0] > 0.23), t[1]], 2, [0.2, 0], 0.3),
    "jitter": mild(3)._replace(mean=jittering),
    "void far off": without_values(LINE, lambda t: t[0] + t[1] > 0.7),
    "void at the edge": without_values(LINE, lambda t: t[0] > 0.23),
}
