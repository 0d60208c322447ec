"""The paper's Figures 2, 4, 5 and 6, which show its ingredients rather than its results."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cmabc_analysis.output import style
from cmabc_analysis.report.figures.axes import log_y, n_s_axis
from cmabc_analysis.report.paper.experiments import find_abc
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.view import View

_ESTIMATORS = {
    "covariance": (r"$\hat{C}$", style.GREEN, "o", "-"),
    "biased": (r"$\hat{\Psi}_\ast$ (biased)", style.BLUE, "s", "--"),
    "debiased": (r"$\hat{\Psi}$ (debiased)", style.VERMILION, "D", "-."),
}
_PARABOLAS = ((style.VERMILION, "o", "-"), (style.BLUE, "s", "--"), (style.GREEN, "D", ":"))
_COVARIANCE = "gaussian+ssc"


def _stored(views: Sequence[View], name: str) -> dict[str, Any]:
    return next(filter(None, (view.arrays(name) for view in views)), {})


def estimator_figure(views: Sequence[View]) -> Iterator[Part]:
    """Yield Figure 2, the estimators' variances against n_s, if a result holds them."""
    if not (stored := _stored(views, "estimators")):
        return
    figure, ((axes,),) = style.panels(size=(6.4, 4.0))
    n_s, p = stored["n_s"], stored["p"]
    for name, (label, colour, marker, line) in _ESTIMATORS.items():
        axes.plot(stored["curve_n_s"], stored[f"curve/{name}"], line, color=colour)
        axes.plot(n_s, stored[f"variance/{name}/wishart"], marker, color=colour, markersize=3.5)
        axes.plot(
            n_s, stored[f"variance/{name}/normal"], marker, color=colour, markersize=7, fillstyle="none"
        )
        axes.plot([], [], line, marker=marker, color=colour, label=label)
    axes.plot([], [], "o", color=style.GREY, markersize=3.5, label="Wishart draws")
    axes.plot([], [], "o", color=style.GREY, markersize=7, fillstyle="none", label="normal draws")
    for limit in (p, p + 4):
        axes.axvline(limit, color=style.GREY, linestyle=":", linewidth=1)
    n_s_axis(axes, n_s.tolist())
    axes.set_xlabel(r"Number of simulations, $n_\mathrm{s} = \nu + 1$")
    axes.set_ylabel("Variance of the (1, 1) element")
    log_y(axes)
    style.legend_above(figure)
    caption = (
        f"The estimators of an identity covariance with p = {p}, and of its inverse. Lines are the analytic "
        "variances. Filled symbols come from Wishart and inverse-Wishart draws, and open ones from normal "
        f"vectors, with {stored['draws']:,} draws each. The Wishart distribution ends at the left vertical "
        "line, n_s = p, and the variance of its inverse at the right one, n_s = p + 4. Normal vectors still "
        "give a covariance estimate below both."
    )
    yield Figure("figure-2", "Figure 2: variance of the estimators", caption, figure)


def parabola_figure(views: Sequence[View]) -> Iterator[Part]:
    """Yield Figure 4, lensing spectra with their fitted parabolas, if a result holds them."""
    if not (stored := _stored(views, "parabola")):
        return
    figure, ((axes,),) = style.panels(size=(6.0, 3.8))
    ell = stored["ell"]
    rows = zip(
        *(stored[key] for key in ("spectra", "parabolas", "cosmologies", "fits")), _PARABOLAS, strict=True
    )
    for spectrum, parabola, (omega_m, sigma_8), (tilt, amplitude), (colour, marker, line) in rows:
        label = rf"$\Omega_\mathrm{{m}} = {omega_m:.3f}$, $\sigma_8 = {sigma_8:.3f}$"
        axes.plot(ell, ell * spectrum, marker, color=colour, markersize=3.5, label=label)
        axes.plot(ell, ell * parabola, line, color=colour, label=f"$t = {tilt:.3f}$, $A = {amplitude:.3f}$")
    axes.set(xscale="log", xlabel=r"Multipole $\ell$", ylabel=r"$\ell\,C_\ell$")
    axes.set_xticks([30, 100, 300, 1000, 3000])
    axes.xaxis.set_major_formatter("{x:.0f}")
    figure.legend(loc="outside upper center", ncols=3)
    caption = (
        "The lensing spectrum (points) and the quadratic model (lines). Circles are the fiducial cosmology. "
        "Squares have sigma_8 raised by 10%, with the amplitude A refitted; diamonds have Omega_m raised by "
        "10%, with the tilt t refitted. The paper chose the parabola's constants so that another spectrum, about a "
        "third higher than that of its lensing experiment, has t = 0.306 and A = 0.827."
    )
    yield Figure("figure-4", "Figure 4: the parabola and the real spectrum", caption, figure)


def acf_figure(views: Sequence[View]) -> Iterator[Part]:
    """Yield Figure 5, the autocorrelation function of the quadratic model's first observation."""
    view = find_abc(views, "quadratic", _COVARIANCE)
    if view is None or (acf := view.problem.get(f"acf/{_COVARIANCE}")) is None:
        return
    figure, ((axes,),) = style.panels(size=(4.8, 3.2))
    x = view.problem["x"]
    axes.plot(x - x[0], acf, "o-")
    style.reference_line(axes, 0)
    axes.set(xlabel=r"Lag $\Delta\ell_t$", ylabel=r"Autocorrelation $\xi_t$")
    caption = "The normalised acf of the first mock observation of the quadratic model."
    yield Figure("figure-5", "Figure 5: the autocorrelation function", caption, figure)


def correlation_figure(views: Sequence[View]) -> Iterator[Part]:
    """Yield Figure 6, the correlation matrix of the quadratic model's covariance."""
    if (view := find_abc(views, "quadratic", _COVARIANCE)) is None:
        return
    covariance, x = view.problem[f"truth/{_COVARIANCE}"], view.problem["x"]
    deviations = np.sqrt(covariance.diagonal())
    figure, ((axes,),) = style.panels(size=(4.9, 4.0))
    image = axes.pcolormesh(covariance / np.outer(deviations, deviations), vmin=0, vmax=1)
    places, labels = np.arange(len(x)) + 0.5, [f"{ell:.0f}" for ell in x]
    axes.set_xticks(places, labels, rotation=45)
    axes.set_yticks(places, labels)
    axes.tick_params(length=0)
    axes.set(xlabel=r"Multipole $\ell$", ylabel=r"Multipole $\ell$")
    figure.colorbar(image).set_label("Correlation coefficient", labelpad=8)
    caption = "The Gaussian plus super-sample covariance of the quadratic model."
    yield Figure("figure-6", "Figure 6: the correlation matrix", caption, figure)
