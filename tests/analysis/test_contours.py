"""Contours enclose what they claim, and are those of the pair's joint sample wherever they are drawn."""

import csv

import numpy as np
import pytest
from getdist import loadMCSamples
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.contour import ContourSet
from scipy import ndimage, stats

from analysis_support import made_up, run_row, t_sample
from cmabc_analysis.export.getdist import write_getdist
from cmabc_analysis.posterior.getdist_samples import Chain
from cmabc_analysis.posterior.regions import Regions, fills_a_plane
from cmabc_analysis.posterior.sample import Sample, sample_of
from cmabc_analysis.posterior.statistics import weighted_quantiles
from cmabc_analysis.report.figures.posteriors import triangle_figures
from cmabc_analysis.report.figures.triangle import choose_parameters
from cmabc_analysis.report.view import View

ANYWHERE = np.array([[-np.inf, np.inf]] * 2)
PARTICLES = 4000


def banana(count, rng):
    omega_m = rng.uniform(0.1, 0.6, count)
    return np.column_stack([omega_m, rng.normal(0.77, 0.02, count) / np.sqrt(omega_m / 0.3)])


SHAPES = {
    "cauchy": (lambda count, rng: t_sample(count, 1, rng=rng, correlation=0.99), ANYWHERE),
    "banana": (banana, np.array([[0.1, 0.6], [0, 2]])),
    "edge": (lambda count, rng: abs(t_sample(count, 3, rng=rng)), np.array([[0, np.inf]] * 2)),
    "modes": (lambda count, rng: rng.normal(size=(count, 2)) + 12 * (rng.random((count, 1)) < 0.2), ANYWHERE),
    "skewed": (lambda count, rng: [1, -1] * rng.lognormal(0, 0.7, (count, 2)), ANYWHERE),
    "tiny": (lambda count, rng: [1e-12, 1e9] * (5 + rng.normal(size=(count, 2))), ANYWHERE),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_regions_hold_their_share_of_fresh_draws(shape):
    (draw, bounds), rng, trials, count = SHAPES[shape], np.random.default_rng(1), 8, 700
    shares = []
    for _ in range(trials):
        regions = Regions(draw(count, rng), np.full(count, 1 / count), bounds)
        shares.append((regions.log_density_at(draw(7000, rng))[:, None] > regions.levels()).mean(axis=0))
    levels = np.array([0.68, 0.95])
    assert np.all(
        abs(np.mean(shares, axis=0) - levels) < 4 * np.sqrt(levels * (1 - levels) / (trials * count))
    )


def test_regions_follow_the_weights_and_not_the_copies_of_a_chain():
    wide = 2 * np.random.default_rng(2).standard_normal((PARTICLES, 2))
    weights = np.exp(-3 / 8 * (wide**2).sum(axis=1))
    regions = Regions(wide.repeat(3, axis=0), weights.repeat(3) / weights.sum() / 3, ANYWHERE)
    assert abs(regions.extent(0.95)) == pytest.approx(stats.chi(2).ppf(0.95), rel=0.07)


def test_a_skewed_region_is_that_of_the_highest_density():
    values = np.exp(np.random.default_rng(7).normal(0, [0.5, 0.05], (PARTICLES, 2)))
    # The log-normal density is constant on a circle in the logs, about the mode.
    offset = np.hypot(0.5, 0.05)
    radius = np.sqrt(stats.ncx2(2, offset**2).ppf(0.95))
    low, high = np.log(Regions(values, np.full(PARTICLES, 1 / PARTICLES), ANYWHERE).extent(0.95)[0])
    assert (low, high) == pytest.approx((-0.25 - radius / 2, -0.25 + radius / 2), abs=0.15)


def test_a_flat_posterior_is_not_drawn_with_the_detail_of_its_noise():
    rng, box = np.random.default_rng(6), np.array([[0, 1], [0, 1]])
    for _ in range(10):
        weights = rng.gamma(2, size=700)
        regions = Regions(rng.random((700, 2)), weights / weights.sum(), box)
        assert ndimage.label(regions.log_density > regions.levels()[0])[1] < 5


@pytest.fixture(scope="module")
def four_simulations():
    """A sample of t with three degrees of freedom. Hotelling's law puts a pair's 68% radius 45% further out."""
    result = made_up([run_row(t_sample(PARTICLES, 3, rng=np.random.default_rng(3)), n_s=4)])
    return result, np.sqrt(3 * stats.f(2, 2).ppf(0.68))


def test_the_report_draws_hotellings_region(four_simulations):
    result, radius = four_simulations
    [figure] = triangle_figures(View(result, ""))
    [lines] = [each for each in figure.drawing.axes[1].collections if not each.filled]
    assert np.hypot(*lines.get_paths()[-1].vertices.T).mean() == pytest.approx(radius, rel=0.1)


def test_getdist_draws_hotellings_region_and_students_interval(four_simulations):
    result, radius = four_simulations
    chain = Chain.of(sample_of(result, result.runs()[0])).copy()
    chain.addDerived(chain["a"] + 5, "moved")
    for first in ("a", "moved"):
        density = chain.get2DDensity(first, "b", normalized=True)
        area = np.sum(density.getContourLevels([0.68]) < density.P) * density.spacing
        assert np.sqrt(area / np.pi) == pytest.approx(radius, rel=0.1)
    assert chain.twoTailLimits("a", 0.68) == pytest.approx(stats.t(3).interval(0.68), rel=0.1)
    assert chain.get2DDensity("a", "b", smooth_scale_2D=0.3).P.max() == 1


def test_the_export_has_a_root_for_contours(four_simulations, tmp_path):
    result, radius = four_simulations
    written = write_getdist(result, tmp_path / "chain")
    assert set(written) == set(tmp_path.glob("chain*"))
    for root, share in (("chain_joint", 0.68), ("chain", stats.f(2, 3).cdf(radius**2 / 2))):
        chain = loadMCSamples(str(tmp_path / root), no_cache=True)
        inside = np.average(np.hypot(chain["a"], chain["b"]) < radius, weights=chain.weights)
        assert inside == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("method", ["abc-calibrated", "abc"])
def test_two_simulations_get_no_contour_anywhere(method, tmp_path):
    result = made_up([run_row(t_sample(500, 1, rng=np.random.default_rng(4)), method=method, n_s=2)])
    [figure] = triangle_figures(View(result, ""))
    assert not figure.drawing.findobj(ContourSet) and "none is drawn" in figure.caption
    assert Chain.of(sample_of(result, result.runs()[0])).get2DDensity("a", "b") is None
    write_getdist(result, tmp_path)
    [row] = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert row["root"] and not row["contours"] and not list(tmp_path.glob("*_joint*"))


def test_of_many_parameters_the_headline_and_the_best_measured_are_shown():
    names = (*(f"c{number}" for number in range(18)), "Omega_m", "S8")
    widths = np.r_[np.geomspace(1, 0.01, 18), 1, 1]
    values = widths * np.random.default_rng(5).uniform(-1, 1, (400, 20))
    # The last amplitude is narrow only because its prior is.
    sample = Sample(
        names, values, np.full(400, 1 / 400), {}, dict.fromkeys(names, (-1, 1)), prior_sds={"c17": 0.006}
    )
    assert choose_parameters([sample]) == ["c12", "c13", "c14", "c15", "c16", "Omega_m", "S8"]


COLUMNS = {
    "normal": lambda z: z,
    "steps": np.round,
    "switch": lambda z: (z > 0.5) * 1.0,
    "clipped": lambda z: np.maximum(z, 0),
    "decades": lambda z: np.exp(12 * z),
    "holes": lambda z: np.where(z > -1, z, np.nan),
    "offset": lambda z: 1e9 + 1e-2 * z,
}


@given(
    st.lists(st.sampled_from(list(COLUMNS)), min_size=2, max_size=2),
    st.sampled_from([12, 80, 500]),
    st.sampled_from([0, 0.9, 0.9999, 1]),
    st.sampled_from([0.02, 1, 100]),
)
@pytest.mark.filterwarnings("error")
def test_any_pair_has_finite_regions_or_none(kinds, count, correlation, evenness):
    rng = np.random.default_rng(count)
    first, noise = rng.standard_normal((2, count))
    second = correlation * first + np.sqrt(1 - correlation**2) * noise
    weights = rng.gamma(evenness, size=count)
    values = np.column_stack([COLUMNS[kinds[0]](first), COLUMNS[kinds[1]](second)])
    values, weights = Sample(("a", "b"), values, weights / weights.sum()).finite("a", "b")
    if fills_a_plane(values, weights):
        regions = Regions(values, weights, ANYWHERE)
        assert np.isfinite(regions.mesh).all() and np.isfinite(regions.log_density).all()
        (low, high), median = regions.extent(0.95).T, weighted_quantiles(values, weights, [0.5])[0]
        assert np.all((low <= median) & (median <= high))
