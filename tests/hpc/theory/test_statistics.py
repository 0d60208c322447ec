from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson
from scipy.special import j0, j1, jv

from cmabc_hpc.theory.binning import Binning
from cmabc_hpc.theory.covariance.gaussian import gaussian_covariance
from cmabc_hpc.theory.layout import Layout
from cmabc_hpc.theory.statistics import STATISTICS
from cmabc_hpc.theory.statistics.bandpowers import BandPower
from cmabc_hpc.theory.statistics.base import ARCMIN, Scales
from cmabc_hpc.theory.statistics.cosebis import Cosebi
from cmabc_hpc.theory.statistics.response import COMMON_ELL, on_whole_multipoles, response
from cmabc_hpc.theory.statistics.xi import Annulus

EDGES = np.geomspace(2, 300, 6)
XI = tuple(Annulus(order, *edges) for order in (0, 4) for edges in pairwise(EDGES))


def spectrum(ell):
    """Shaped like that of shear."""
    return 3e-9 * ell / (1 + (ell / 15) ** 2) ** 1.1 / (1 + ell / 3000)


def values(*windows):
    return response(windows).mean @ spectrum(COMMON_ELL)


def binning_of(windows, pairs=((0, 0),)):
    count = len(windows) * len(pairs)
    points = np.repeat(pairs, len(windows), axis=0)
    return Binning.of(Layout(np.full(count, "xip"), np.ones(count), points, tuple(windows) * len(pairs)))


def annulus_means(ell):
    """The means of J_0 and then of J_4 over each bin, from their integrals."""
    x = np.outer(EDGES * ARCMIN, ell)
    integrals = x * j1(x), (x - 8 / x) * j1(x) - 8 * jv(2, x)
    return np.vstack([2 * np.diff(part, axis=0) / np.diff(x**2, axis=0) for part in integrals])


def test_xi_is_pyccls():
    pyccl = pytest.importorskip("pyccl")
    cosmology = pyccl.CosmologyVanillaLCDM(transfer_function="eisenstein_hu")
    z = np.linspace(0, 2, 100)
    tracer = pyccl.WeakLensingTracer(cosmology, dndz=(z, z**2 * np.exp(-((z / 0.5) ** 1.5))))
    ell = np.geomspace(2, 1e5, 151)
    shear = pyccl.angular_cl(cosmology, tracer, tracer, ell)
    theta = np.geomspace(EDGES[:-1], EDGES[1:], 21).T
    expected = []
    for kind in ("GG+", "GG-"):
        xi = pyccl.correlation(cosmology, ell=ell, C_ell=shear, theta=theta.ravel() / 60, type=kind)
        expected += list(simpson(xi.reshape(theta.shape) * theta, x=theta) / simpson(theta, x=theta))
    assert response(XI).mean @ shear[::2] == pytest.approx(expected, rel=3e-3)


def test_xi_is_the_integral_over_multipoles():
    ell = np.arange(1.0, 1e5, 2)
    expected = annulus_means(ell) @ (ell * spectrum(ell)) / np.pi
    assert values(*XI) == pytest.approx(expected, rel=1e-3)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.25, 10), st.floats(3, 120))
def test_cosebis_meet_their_definition(lower, ratio):
    nodes, weights = np.polynomial.legendre.leggauss(120)
    theta = lower * ARCMIN * ratio ** ((nodes + 1) / 2)
    weights = weights * np.log(ratio) / 2
    kernels = [Cosebi(n, lower, lower * ratio).kernels(theta) for n in (1, 2, 5, 20)]
    plus, minus = (np.array([each[order] for each in kernels]) for order in (0, 4))
    filters = 2 * plus / theta**2
    assert np.allclose(filters * theta * weights @ filters.T / (lower * (ratio - 1) * ARCMIN), np.eye(4))
    for kernel, power in ((plus, 0), (plus, 2), (minus, -2), (minus, -4)):
        terms = kernel * theta**power * weights
        assert np.all(np.abs(terms.sum(axis=1)) < 1e-7 * np.abs(terms).sum(axis=1))
    assert np.all(filters[:, -1] > 0)


def test_cosebis_are_the_integral_of_the_plus_filter_alone():
    windows = [Cosebi(n, 2, 100) for n in (1, 3, 6)]
    theta, ell = np.geomspace(2, 100, 1001) * ARCMIN, np.arange(5.0, 2e4, 10)
    kernels = np.array([2 * window.kernels(theta)[0] for window in windows])
    weights = np.array([1, *[4, 2] * 499, 4, 1]) * np.log(50) / 3000
    expected = kernels * weights @ j0(np.outer(theta, ell)) @ (ell * spectrum(ell)) * 10 / (2 * np.pi)
    assert values(*windows) == pytest.approx(expected, abs=2e-3 * expected[0])


def test_band_powers_over_all_angles_are_top_hats():
    ell = np.geomspace(400, 900, 2001)
    window = BandPower(400, 900, 0.01, 1200, 1.0)
    assert values(window)[0] == pytest.approx(np.mean(ell**2 * spectrum(ell)), rel=1e-3)
    whole = np.arange(20_001)
    assert on_whole_multipoles((window,), 20_000) @ spectrum(whole) == pytest.approx(values(window), rel=1e-4)


def test_ramps_lie_where_the_study_says():
    def span(apodisation):
        scales = Scales(0, 100, 200, (2, 300), apodisation, 0.5)
        return np.array(STATISTICS["bandpowers"].window(scales).breaks()) / ARCMIN

    assert np.log(span("centred") / [2, 2, 300, 300]) == pytest.approx([-0.25, 0.25, -0.25, 0.25])
    assert np.log(span("inside") / [2, 2, 300, 300]) == pytest.approx([0, 0.5, -0.5, 0])
    assert span("none") == pytest.approx([2, 2, 300, 300])


def test_pure_noise_is_that_of_counted_pairs():
    sigma, density, f_sky = np.array([0.25, 0.3]), np.array([1.0, 2.0]) / ARCMIN**2, 0.02
    found = gaussian_covariance(
        np.zeros((2, 2, len(COMMON_ELL))),
        binning_of(XI, [(0, 0), (0, 1)]),
        noise=sigma**2 / density,
        f_sky=f_sky,
        convention="knox",
    ).values
    ring = np.tile(np.pi * np.diff((EDGES * ARCMIN) ** 2), 2) * 4 * np.pi * f_sky
    auto, cross = ring * density[0] ** 2 / 2, ring * density.prod()
    expected = np.concatenate([2 * sigma[0] ** 4 / auto, 2 * sigma.prod() ** 2 / cross])
    assert np.allclose(found / np.sqrt(np.outer(expected, expected)), np.eye(20), atol=1e-9)


def test_the_signal_terms_are_their_integrals():
    ell, noise, bias = np.arange(1.0, 1e5, 2), np.array([2e-9, 1e-9]), np.array([[1, 0.8], [0.8, 2]])
    options = {"noise": noise, "f_sky": 0.1, "convention": "knox"}
    binning = binning_of(XI, [(0, 0), (0, 1)])
    spectra = bias[:, :, None] * spectrum(COMMON_ELL)
    found = gaussian_covariance(spectra, binning, **options).values
    found = found - gaussian_covariance(0 * spectra, binning, **options).values
    signal, means = spectrum(ell), annulus_means(ell)
    terms = [
        [2 * signal**2 + 4 * signal * noise[0], 1.6 * signal * (signal + noise[0])],
        [1.6 * signal * (signal + noise[0]), 2.64 * signal**2 + signal * (2 * noise[0] + noise[1])],
    ]
    expected = np.block([[means * 2 * ell * term @ means.T for term in row] for row in terms])
    expected /= 2 * np.pi * 4 * np.pi * 0.1
    scale = np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(scale, scale)).max() < 3e-3


def test_statistics_that_measure_the_same_modes_have_the_same_noise():
    """Band powers over all angles, and the same bands as spectra, are one quantity."""
    ell = np.arange(400.0, 900)
    direct = STATISTICS["cl"].window(Scales(0, 400, 900))
    direct.weights[:] = ell / np.log(900 / 400)
    windows = [BandPower(400, 900, 0.01, 1200, 1.0), direct]
    found = gaussian_covariance(
        spectrum(COMMON_ELL)[None, None],
        binning_of(windows),
        noise=np.array([1e-9]),
        f_sky=0.1,
        convention="knox",
    ).values
    knox = direct.weights**2 @ (2 * (spectrum(ell) + 1e-9) ** 2 / (0.1 * (2 * ell + 1)))
    assert found / knox == pytest.approx(np.ones((2, 2)), rel=0.025)


def test_samples_are_correlated_through_the_sky_that_they_share():
    binning, spectra = binning_of(XI[:2], [(0, 0), (1, 1)]), np.ones((2, 2, 1)) * spectrum(COMMON_ELL)

    def covariance(f_sky):
        return gaussian_covariance(
            spectra, binning, noise=np.full(2, 1e-9), f_sky=f_sky, convention="knox"
        ).values

    for overlap in (0, 0.01):
        factors = np.kron([[1 / 0.1, overlap / 0.002], [overlap / 0.002, 1 / 0.02]], np.ones((2, 2)))
        assert np.allclose(
            covariance(np.array([[0.1, overlap], [overlap, 0.02]])), covariance(1.0) * factors, atol=0
        )


def of_lenses(names, pairs):
    """Each statistic in the bins `EDGES`, for one source bin and one lens bin."""
    windows = tuple(STATISTICS[name].window(Scales(0, *edges)) for name in names for edges in pairwise(EDGES))
    layout = Layout(np.repeat(names, 5), np.ones(len(windows)), np.repeat(pairs, 5, axis=0), windows)
    return Binning.of(layout, sources=1)


def test_gamma_t_and_w_have_the_noise_of_counted_pairs():
    sigma, (sources, lenses), f_sky = 0.3, np.array([2.0, 0.1]) / ARCMIN**2, 0.02
    found = gaussian_covariance(
        np.zeros((2, 2, len(COMMON_ELL))),
        of_lenses(["gammat", "wtheta"], [(0, 0), (0, 0)]),
        noise=np.array([sigma**2 / sources, 1 / lenses]),
        f_sky=f_sky,
        convention="knox",
    ).values
    ring = np.pi * np.diff((EDGES * ARCMIN) ** 2) * 4 * np.pi * f_sky
    expected = np.concatenate([sigma**2 / (ring * sources * lenses), 2 / (ring * lenses**2)])
    assert np.allclose(found / np.sqrt(np.outer(expected, expected)), np.eye(10), atol=1e-9)


def test_the_probes_are_correlated_as_their_integrals_say():
    ell, bias = np.arange(1.0, 1e5, 2), np.array([[1, 3], [3, 20]])
    binning, options = (
        of_lenses(["xip", "gammat", "wtheta"], [(0, 0)] * 3),
        {"f_sky": 0.1, "convention": "knox"},
    )
    found = gaussian_covariance(
        bias[:, :, None] * spectrum(COMMON_ELL), binning, noise=np.zeros(2), **options
    ).values
    x = np.outer(EDGES * ARCMIN, ell)
    of_j2 = 2 * np.diff(-2 * j0(x) - x * j1(x), axis=0) / np.diff(x**2, axis=0)
    means = np.vstack([annulus_means(ell)[:5], of_j2, annulus_means(ell)[:5]])
    products = np.kron([[2, 6, 18], [6, 29, 120], [18, 120, 800]], np.ones((5, 5)))
    expected = products * (means * 2 * ell * spectrum(ell) ** 2 @ means.T) / (2 * np.pi * 4 * np.pi * 0.1)
    scale = np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(scale, scale)).max() < 3e-3


def test_b_modes_add_to_xi_plus_lower_xi_minus_and_leave_cosebis_and_lenses_alone():
    found = response((XI[2], XI[7], Cosebi(2, 2, 100), STATISTICS["wtheta"].window(Scales(0, 10, 20))))
    ratios = (found.b_modes @ spectrum(COMMON_ELL)) / (found.mean @ spectrum(COMMON_ELL))
    assert ratios == pytest.approx([1, -1, 0, 0], abs=1e-3)
