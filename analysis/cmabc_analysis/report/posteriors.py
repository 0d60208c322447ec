"""Chooses the runs whose posteriors are shown."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmabc_analysis import Run
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.triangle import Posterior, draw_triangle
from cmabc_analysis.report.view import Series, View

_MOST_SERIES = 4
_MOST_PARAMETERS = 10
_FISHER_DRAWS = 20_000


def _posterior(view: View, run: Run) -> Posterior:
    samples, weights = run.samples, run.weights
    if samples is None or weights is None:
        rng = np.random.default_rng(0)
        samples = rng.multivariate_normal(
            run["centre"], run["parameter_covariance"], _FISHER_DRAWS, check_valid="ignore"
        )
        weights = np.ones(_FISHER_DRAWS)
    samples = samples[:, :_MOST_PARAMETERS]
    # A derived parameter's formula may fail for some particles.
    usable = np.isfinite(samples).all(axis=1) & (weights > 0)
    look = view.look(Series(run.method, run.distance))
    return Posterior(look["label"], look["color"], samples[usable], weights[usable] / weights[usable].sum())


def _figure(view: View, runs: list[Run]) -> Figure | None:
    result, first = view.result, runs[0]
    posteriors = [posterior for run in runs if len((posterior := _posterior(view, run)).weights)]
    if not posteriors:
        return None
    names = result.parameters[:_MOST_PARAMETERS]
    tables = result.study["parameters"]
    # Fisher's Gaussian knows nothing of the prior.
    bounded = result.free if "samples" in first else ()
    bounds = [(tables[n]["min"], tables[n]["max"]) if n in bounded else (-np.inf, np.inf) for n in names]
    truths = [result.truth.get(name) for name in names]
    # The noise of two simulations lies along one line, which contours would only blur.
    with_contours = first.n_s != 2
    symbols = [view.symbol(name) for name in names]
    drawing, drew_particles = draw_triangle(posteriors, symbols, bounds, truths, with_contours=with_contours)

    sentences = [f"Replicate {first.replicate}, drawn with GetDist."]
    if len(names) > 1 and with_contours:
        sentences.append("Contours hold 68% and 95%.")
    if any(truth is not None for truth in truths):
        sentences.append("Dotted lines mark the truth.")
    if drew_particles:
        sentences.append("Where contours would mislead, dots show the particles.")
    if 0 < first.n_s <= len(result.free):
        sentences.append(
            "With so few simulations the joint regions do not hold: quote single parameters only."
        )
    if len(names) < len(result.parameters):
        sentences.append(f"The first {len(names)} parameters are shown; export the samples for the others.")
    title, name = "Posterior", f"triangle-{first.covariance}"
    if first.n_s:
        title, name = f"{title} at n_s = {first.n_s}", f"{name}-ns{first.n_s}"
    return Figure(name, view.titled(title, first.covariance), " ".join(sentences), drawing)


def triangle_figures(view: View) -> Iterator[Part]:
    """The methods side by side on one replicate, at the smallest and the largest n_s."""
    for covariance in view.covariances:
        runs = [run for run in view.examples if run.covariance == covariance]
        runs = [run for run in runs if "samples" in run] or runs
        sizes = {run.n_s for run in runs if run.n_s} or {0}
        for n_s in sorted({min(sizes), max(sizes)}):
            chosen = [run for run in runs if run.n_s == n_s]
            chosen = [run for run in chosen if run.replicate == chosen[0].replicate]
            if chosen and (figure := _figure(view, chosen[:_MOST_SERIES])):
                yield figure
