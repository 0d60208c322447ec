"""The systematics of sources and lenses. A new one is a `Systematic` in a file of its own, and a line here."""

from cmabc_hpc.theory.systematics import alignments, lenses, redshifts, shear_bias
from cmabc_hpc.theory.systematics.base import Systematic

SYSTEMATICS: tuple[Systematic, ...] = (
    alignments.NonLinearAlignments(),
    alignments.RedshiftTrend(),
    alignments.MassTrend(),
    alignments.DensityWeighting(),
    alignments.TidalTorque(),
    redshifts.RedshiftShift(),
    shear_bias.MultiplicativeBias(),
    shear_bias.AdditiveBias(),
    lenses.LinearBias(),
    lenses.Magnification(),
    redshifts.LensShift(),
    redshifts.LensStretch(),
)
