"""The paper's experiments: the settings that define each, and the numbers published for it.

Kilbinger, Ishida & Cisewski-Kehe, "Sidestepping the inversion of the weak-lensing covariance matrix with
Approximate Bayesian Computation", Tables 2 and 3 and the results of the affine experiment.
"""

from __future__ import annotations

from typing import NamedTuple

CITATION = (
    "Kilbinger, Ishida & Cisewski-Kehe, “Sidestepping the inversion of the weak-lensing covariance matrix "
    "with Approximate Bayesian Computation”"
)


class Entry(NamedTuple):
    """One parameter in one row of a published table."""

    mean: float | None
    se: float
    sd_var: float


class Row(NamedTuple):
    """One row of a published table. A `singular` row is headed n_s <= p, and any other n_s > p."""

    covariance: str
    method: str
    distance: str
    singular: bool
    entries: tuple[Entry, Entry] | None


def _fisher(covariance: str, *errors: tuple[float, float]) -> list[Row]:
    first, second = (Entry(None, *pair) for pair in errors)
    return [
        Row(covariance, "fisher", "debiased", True, None),
        Row(covariance, "fisher", "debiased", False, (first, second)),
    ]


def _abc(covariance: str, distance: str, *lines: tuple[float, ...]) -> list[Row]:
    return [
        Row(covariance, "abc", distance, singular, (Entry(*line[:3]), Entry(*line[3:])))
        for singular, line in zip((True, False), lines, strict=True)
    ]


TABLES = {
    "quadratic": [
        *_fisher("gaussian", (0.0007, 2.9e-7), (0.0019, 2.2e-6)),
        *_abc(
            "gaussian",
            "inverse-variance",
            (0.3058, 0.0007, 2.4e-7, 0.8275, 0.0019, 1.8e-6),
            (0.3059, 0.0008, 2.3e-7, 0.8275, 0.0022, 2.0e-6),
        ),
        *_fisher("gaussian+ssc", (0.0007, 3.3e-7), (0.0039, 9.1e-6)),
        *_abc(
            "gaussian+ssc",
            "inverse-variance",
            (0.3060, 0.0012, 5.3e-7, 0.8265, 0.0043, 9.8e-6),
            (0.3061, 0.0013, 7.2e-7, 0.8260, 0.0050, 8.7e-6),
        ),
        *_abc(
            "gaussian+ssc",
            "acf",
            (0.3056, 0.0024, 2.4e-6, 0.8266, 0.0049, 1.3e-5),
            (0.3055, 0.0025, 1.6e-6, 0.8266, 0.0054, 1.1e-5),
        ),
    ],
    "lensing": [
        *_fisher("gaussian", (0.0032, 6.0e-6), (0.0047, 1.3e-5)),
        *_abc(
            "gaussian",
            "inverse-variance",
            (0.3060, 0.0038, 6.7e-6, 0.8268, 0.0056, 1.4e-5),
            (0.3057, 0.0038, 4.8e-6, 0.8273, 0.0056, 1.0e-5),
        ),
        *_fisher("gaussian+ssc", (0.0033, 6.2e-6), (0.0060, 2.1e-5)),
        *_abc(
            "gaussian+ssc",
            "inverse-variance",
            (0.3058, 0.0036, 5.6e-6, 0.8270, 0.0061, 1.6e-5),
            (0.3067, 0.0036, 4.8e-6, 0.8256, 0.0060, 1.3e-5),
        ),
        *_abc(
            "gaussian+ssc",
            "acf",
            (0.3064, 0.0054, 1.1e-5, 0.8264, 0.0077, 2.6e-5),
            (0.3062, 0.0055, 1.4e-5, 0.8267, 0.0076, 2.5e-5),
        ),
    ],
}

#: Our n_s values that stand for the rows headed n_s <= p and n_s > p.
SINGULAR_N_S = (10,)
REGULAR_N_S = (20, 40)
#: The tables' Fisher SD[Var] is the prediction of Taylor & Joachimi (2014) at this n_s.
FISHER_N_S = 20

#: The affine experiment's Monte-Carlo noise in SD[Var], of a and b.
AFFINE_NOISE_FLOOR = (4.6e-8, 1.75e-4)
