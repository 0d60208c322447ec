import healpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.maps.bands import band_edges
from cmabc_hpc.inputs.study.maps_settings import MapsSettings
from cmabc_hpc.sky.bands import BandEstimator, MapBands, top_hats
from cmabc_hpc.sky.mask import Mask
from cmabc_hpc.sky.mixing import Mixing


@given(st.integers(2, 400), st.integers(0, 112), st.sampled_from(["linear", "log"]), st.data())
def test_bands_tile_the_range_and_none_is_empty(low, span, spacing, data):
    count = data.draw(st.integers(1, span + 1))
    edges = band_edges(MapsSettings(ell_min=low, ell_max=low + span, bands=count, ell_spacing=spacing))
    assert (edges[0], edges[-1], len(edges)) == (low, low + span + 1, count + 1)
    assert np.diff(edges).min() >= 1
    np.testing.assert_allclose(top_hats(edges[:-1], edges[1:], 513).sum(axis=1), 1)


def test_logarithmic_bands_grow_by_a_constant_factor():
    settings = MapsSettings(ell_min=16, ell_max=511, bands=5, ell_spacing="log")
    assert band_edges(settings).tolist() == [16, 32, 64, 128, 256, 512]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nside": 300}, "Try 256 or 512"),
        ({"nside": 64, "ell_max": 129}, "beyond 2 nside = 128"),
        ({"ell_min": 510}, "do not fit"),
    ],
)
def test_impossible_settings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        MapsSettings(**keys)


def masked_spectra(alm, weights, is_shear):
    nside = healpy.npix2nside(len(weights))
    if not is_shear:
        return [healpy.anafast(healpy.alm2map(alm, nside) * weights, lmax=2 * nside, iter=0)]
    shear = healpy.alm2map_spin([alm, 0 * alm], nside, 2, healpy.Alm.getlmax(len(alm)))
    return map(healpy.alm2cl, healpy.map2alm_spin(np.array(shear) * weights, 2, lmax=2 * nside))


@pytest.mark.parametrize("is_shear", [False, True])
def test_windows_are_the_exact_response_to_each_multipole(is_shear):
    """Feed every real mode of one multipole through the mask and the pixel sums: no sampling error."""
    nside, limit, edges = 8, 20, np.array([2, 6, 11, 17])
    x, _, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
    mask = Mask.from_weights((z > -0.2) * (1.5 + x))
    spectrum, wanted = np.r_[0, 0, 1 / np.arange(2, limit + 1)], np.array([3.0, 2.0, 5.0])
    points = MapBands.of_all_pairs(edges, edges[1:], 1)
    estimator = BandEstimator.for_mask(
        points, spectrum[None, None], wanted, mask.spectrum(4 * nside), np.zeros(1), is_shear=is_shear
    )
    windows = np.array([estimator.windows, estimator.b_windows] if is_shear else [estimator.windows])
    for ell in (2, 5, 9, 16):
        response = np.zeros(windows.shape[:2])
        for m in range(ell + 1):
            for amplitude in [1] if m == 0 else np.sqrt(0.5) * np.array([1, 1j]):
                alm = np.zeros(healpy.Alm.getsize(limit), complex)
                alm[healpy.Alm.getidx(limit, ell, m)] = amplitude
                response += [estimator.measure(one) for one in masked_spectra(alm, mask.weights(), is_shear)]
        np.testing.assert_allclose(windows[..., ell], response, rtol=1e-6)
    np.testing.assert_allclose(estimator.windows @ spectrum, wanted)


@given(st.integers(3, 300), st.integers(0, 100))
def test_the_whole_sky_mixes_nothing(size, seed):
    spectra = np.random.default_rng(seed).random((2, size)) * (np.arange(size) > 1)
    mixing = Mixing(np.array([4 * np.pi]), size)
    np.testing.assert_allclose(mixing.scalar(spectra, size), spectra, atol=1e-8)
    np.testing.assert_allclose(mixing.shear(spectra, size), [spectra, 0 * spectra], atol=1e-8)
