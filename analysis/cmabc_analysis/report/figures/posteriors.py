"""Chooses the runs whose posteriors are shown."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmabc_analysis import Run
from cmabc_analysis.posterior.sample import Sample, sample_of
from cmabc_analysis.report.figures.triangle import Curve, choose_parameters, draw_triangle
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.view import Series, View

_MOST_SERIES = 4
_FISHER_DRAWS = 20_000
#: Below this n_s the paper's ABC can have too small error bars.
_TRUSTED_N_S = 20
#: From this many parameters on, each plane that a survey quotes gets a figure of its own.
_CROWDED = 4
_PLANES = {"s8": ("Omega_m", "S8"), "dark-energy": ("w0", "wa")}


def _curve(view: View, run: Run) -> Curve:
    result = view.result
    if (sample := sample_of(result, run)) is None:
        # Fisher's Gaussian knows nothing of the prior, so it has no bounds.
        rng = np.random.default_rng(0)
        values = rng.multivariate_normal(
            run["centre"], run["parameter_covariance"], _FISHER_DRAWS, check_valid="ignore"
        )
        weights, derived = np.full(_FISHER_DRAWS, 1 / _FISHER_DRAWS), result.parameters[len(result.free) :]
        sample = Sample(result.parameters, values, weights, result.labels, derived=derived)
    look = view.look(Series(run.method, run.distance))
    return Curve(look["label"], look["color"], sample)


def _figures(view: View, runs: list[Run], n_s: int) -> Iterator[Figure]:
    first, curves = runs[0], [_curve(view, run) for run in runs]
    names = choose_parameters([curve.sample for curve in curves])
    truths = view.result.truth_of(first)
    plans = [("triangle", "Posterior", names)] if names else []
    if len(names) >= _CROWDED:
        quoted = {kind: pair for kind, pair in _PLANES.items() if set(pair) <= set(names)}
        plans[:0] = [(kind, " and ".join(pair), list(pair)) for kind, pair in quoted.items()]
    for kind, title, shown in plans:
        triangle = draw_triangle(curves, shown, truths)
        sentences = [f"Replicate {first.replicate}."] if view.most_replicates > 1 else []
        if "contours" in triangle.shown:
            sentences.append("Contours enclose 68% and 95%.")
            if any(run.method == "abc-calibrated" for run in runs):
                sentences.append("Those of abc-calibrated are widened so that the regions of a pair hold.")
            if 0 < n_s < _TRUSTED_N_S and any(run.method == "abc" for run in runs):
                sentences.append("Those of abc, from so few simulations, can be too small.")
        if "nothing" in triangle.shown:
            sentences.append("From two simulations joint regions do not hold, so none is drawn.")
        if "particles" in triangle.shown:
            sentences.append("Where contours would mislead, dots show the particles.")
        if set(truths) & set(shown):
            sentences.append(
                f"Dotted lines mark the {'fiducial values' if view.result.is_observed else 'truth'}."
            )
        if kind == "triangle" and len(shown) < (count := len(curves[0].sample.varying)):
            sentences.append(f"Of {count} parameters, these are the derived ones and the best measured.")
        name = f"{kind}-{first.covariance}"
        if n_s:
            name, title = f"{name}-ns{n_s}", f"{title} at n_s = {n_s}"
        yield Figure(name, view.titled(title, first.covariance), " ".join(sentences), triangle.figure)


def _with_reference(view: View, runs: list[Run]) -> list[Run]:
    """Add the exact likelihood of the same observation, which belongs to every n_s."""
    exact = view.result.runs(method="likelihood", replicate=runs[0].replicate)
    exact = [run for run in exact if run.covariance == runs[0].covariance or view.result.is_observed]
    exact = [run for run in exact if run.has_samples and runs[0].n_s][:1]
    return runs[: _MOST_SERIES - len(exact)] + exact


def triangle_figures(view: View) -> Iterator[Part]:
    """The methods side by side on one replicate, at the smallest and the largest n_s."""
    for covariance in view.covariances:
        runs = [run for run in view.examples if run.covariance == covariance]
        runs = [run for run in runs if run.has_samples] or runs
        sizes = {run.n_s for run in runs if run.n_s} or {0}
        for n_s in sorted({min(sizes), max(sizes)}):
            chosen = [run for run in runs if run.n_s == n_s]
            if chosen := [run for run in chosen if run.replicate == chosen[0].replicate]:
                yield from _figures(view, _with_reference(view, chosen), n_s)
