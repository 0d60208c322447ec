"""What tidal alignment and tidal torquing (TATT; Blazek et al. 2019) add to the spectra of linear alignments."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.interpolation import lagrange_weights
from cmabc_hpc.theory.limber import MatterOnCone
from cmabc_hpc.theory.matter.one_loop import TERMS
from cmabc_hpc.theory.matter.tables import LINEAR_LN_K

#: Beyond their table the spectra fall with this power of k, as the linear one does.
_HIGH_SLOPE = -3


def _on_light_cone(matter: MatterOnCone, ell: Array) -> Array:
    """Return the (TERMS, n, nodes, ell) one-loop spectra of today over chi^2, at k = (ell + 1/2) / chi."""
    assert matter.loops is not None
    distance = matter.distance[..., None]
    ln_k = np.log(ell + 0.5) - np.log(distance)
    inside = ln_k.clip(LINEAR_LN_K[0], LINEAR_LN_K[-1])
    first, (near, far) = lagrange_weights(LINEAR_LN_K, inside, 2)
    first += len(LINEAR_LN_K) * np.arange(len(distance))[:, None, None]
    scale = np.exp(_HIGH_SLOPE * (ln_k - inside).clip(0)) / distance**2
    tables = matter.loops.transpose(1, 0, 2).reshape(len(TERMS), -1)
    return tables.take(first, axis=1) * (near * scale) + tables.take(first + 1, axis=1) * (far * scale)


def tatt_spectra(
    matter: MatterOnCone, kernels: dict[str, Array], pairs: Array, ell: Array
) -> dict[str, Array]:
    """Return the (n, pairs, ell) one-loop parts of the spectra of "E" and "B" modes.

    Parameters
    ----------
    kernels
        The (n, bins, shells) weights of each field that `TERMS` names, times the root of the shells' thickness.
    """
    grown = {field: kernel * matter.cone.growth**2 for field, kernel in kernels.items()}
    first, second = ({field: kernel[:, bins] for field, kernel in grown.items()} for bins in pairs.T)
    spectra = {mode: np.zeros(()) for mode in "EB"}
    for term, power in zip(TERMS, _on_light_cone(matter, ell), strict=True):
        one, other, mode = tuple(term)
        products = first[one] * second[other]
        if one != other:
            products += first[other] * second[one]
        spectra[mode] = spectra[mode] + matter.integrate(products, power)
    return spectra
