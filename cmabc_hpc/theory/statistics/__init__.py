"""Two-point statistics of shear, each a linear map of C_ell. A new one is a file and a line here."""

from cmabc_hpc.theory.statistics import bandpowers, cosebis, spectrum, xi

STATISTICS = {
    statistic.name: statistic
    for statistic in (
        spectrum.SPECTRUM,
        xi.XI_PLUS,
        xi.XI_MINUS,
        cosebis.COSEBIS,
        bandpowers.BAND_POWERS,
    )
}
