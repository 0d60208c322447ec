import healpy
import numpy as np
import pytest
import transformcl
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.sky.correlated import CorrelatedFields, solve_pair
from cmabc_hpc.sky.fields import hilbert_shift, point_variance


def power_law(size, slope=1.2, sd=0.01):
    spectrum = np.r_[0, 0, (np.arange(2, size) + 10.0) ** -slope]
    return spectrum * sd**2 / point_variance(spectrum)


def solve_one_bin(spectrum, shift):
    return solve_pair(spectrum[None, None], np.array([shift]), (0, 0))


@given(size=st.integers(20, 200), slope=st.floats(0.5, 2), shift=st.floats(0.012, 1))
def test_the_lognormal_transform_of_the_solution_has_the_target_spectrum(size, slope, shift):
    spectrum = power_law(size, slope)
    gaussian = solve_one_bin(spectrum, shift)
    # Gauss-Legendre quadrature, so that the check shares nothing with the solver.
    x, weights = np.polynomial.legendre.leggauss(2 * size)
    legendre = np.polynomial.legendre.legvander(x, size - 1)
    correlation = shift**2 * np.expm1(legendre @ (gaussian * (2 * np.arange(size) + 1)) / (4 * np.pi))
    assert gaussian.min() >= 0
    # The solver's dipole is dropped, which moves the rest by about its share of the Gaussian field's variance.
    allowed = 1e-3 + 2 * 3 * spectrum[2] / (4 * np.pi * shift**2)
    np.testing.assert_allclose((2 * np.pi * weights * correlation @ legendre)[2:], spectrum[2:], rtol=allowed)


def test_a_spectrum_that_no_lognormal_field_has_is_refused():
    spectrum = power_law(100)
    spectrum[40:] *= 1e-4
    with pytest.raises(InputError, match=r"larger maps\.shift"):
        solve_one_bin(spectrum, 0.01)


@pytest.mark.parametrize("shift", [1e-300, 1e-9])
def test_an_absurd_shift_is_refused_without_warnings(shift, recwarn):
    with pytest.raises(InputError, match="redshift bin 1"):
        solve_one_bin(power_law(100), shift)
    assert not recwarn


def test_harmonic_coefficients_have_the_spectrum_and_its_cosmic_variance():
    spectrum, count = 1 / (1 + np.arange(12.0)), 3000
    fields, rng = CorrelatedFields.of(spectrum[None, None], None), np.random.default_rng(1)
    ratios = np.array([healpy.alm2cl(*fields.draw(rng=rng)) for _ in range(count)]) / spectrum
    modes = 2 * np.arange(12) + 1
    assert np.all(np.abs(ratios.mean(axis=0) - 1) < 4 * np.sqrt(2 / modes / count))
    assert np.all(np.abs(ratios.var(axis=0) * modes / 2 - 1) < 4 * np.sqrt((2 + 12 / modes) / count))


def test_lognormal_pixels_have_zero_mean_and_the_formula_for_variance_and_skewness():
    fields = CorrelatedFields.of(solve_one_bin(power_law(41), 0.025)[None, None], [0.025])
    (field,), rng = fields.fields, np.random.default_rng(2)
    maps = np.array([field.convergence(healpy.alm2map(*fields.draw(rng=rng), 16)) for _ in range(300)])
    variance = 0.025**2 * np.expm1(transformcl.var(field.gaussian_spectrum))
    assert maps.min() > -0.025
    assert field.skewness > 1
    for power, expected in enumerate([0, variance, field.skewness * variance**1.5], start=1):
        moments = (maps**power).mean(axis=1)
        assert abs(moments.mean() - expected) < 4 * moments.std() / np.sqrt(len(maps))


def test_the_shift_is_the_fit_averaged_over_the_sources():
    z = np.linspace(0, 3, 3001)
    planes = [np.exp(-0.5 * ((z - centre) / 0.003) ** 2) for centre in (1, 2)]
    assert hilbert_shift(z, planes[0]) == pytest.approx(0.02975, rel=1e-4)
    assert hilbert_shift(z, 7 * (planes[0] + planes[1])) == pytest.approx((0.02975 + 0.0792) / 2, rel=1e-4)


@given(st.integers(2, 6), st.integers(1, 6), st.integers(0, 100))
def test_any_covariance_between_bins_is_kept_even_if_singular(bins, rank, seed):
    loadings = (
        np.random.default_rng(seed).standard_normal((bins, rank, 7)) * np.logspace(-6, 0, bins)[:, None, None]
    )
    spectra = np.einsum("arl,brl->abl", loadings, loadings) * (np.arange(7) > 1)
    fields = CorrelatedFields.of(spectra, None)
    for a, b in np.ndindex(bins, bins):
        assert np.all(
            np.abs(fields.spectrum(a, b) - spectra[a, b]) <= 1e-6 * np.sqrt(spectra[a, a] * spectra[b, b])
        )


def test_spectra_that_are_no_covariance_are_moved_to_the_nearest_that_are():
    fields = CorrelatedFields.of(np.array([[1, 2.04], [2.04, 4]])[:, :, None] * np.ones(3), None)
    found = [[fields.spectrum(a, b)[2] for b in range(2)] for a in range(2)]
    np.testing.assert_allclose(found, 1.01 * np.array([[1, 2], [2, 4]]), rtol=1e-6)
