"""The systematics of source galaxies. A new one is a `Systematic` in a file of its own, and a line here."""

from cmabc_hpc.theory.systematics.alignments import MassTrend, NonLinearAlignments, RedshiftTrend
from cmabc_hpc.theory.systematics.base import Systematic
from cmabc_hpc.theory.systematics.redshifts import RedshiftShift
from cmabc_hpc.theory.systematics.shear_bias import AdditiveBias, MultiplicativeBias

SYSTEMATICS: tuple[Systematic, ...] = (
    NonLinearAlignments(),
    RedshiftTrend(),
    MassTrend(),
    RedshiftShift(),
    MultiplicativeBias(),
    AdditiveBias(),
)
