"""What a study's data files hold, once read and checked."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.notes import Note
from cmabc_hpc.stats.covariances import Covariance

if TYPE_CHECKING:
    from cmabc_hpc.inputs.table.axes import Axis
    from cmabc_hpc.theory.layout import Layout, Redshifts


@dataclass(frozen=True, eq=False)
class Labels:
    """Names for messages and figures. The defaults suit arrays, which have none.

    Attributes
    ----------
    axis
        What a plain table says of its points, before any cut.
    members
        Each simulation's row, column or file.
    """

    axis: Axis | None = None
    y_name: str = ""
    observed: str = "observed"
    simulations: str = "simulations"
    members: tuple[str, ...] = ()

    def member(self, index: int) -> str:
        """Name a simulation for a message. `index` counts from 0."""
        return self.members[index] if self.members else f"row {index + 1}"

    def axis_names(self, x_label: str, y_label: str) -> tuple[str, str]:
        """The model's labels, with the header's in place of those that say nothing."""
        return (
            (self.axis.name if self.axis and x_label == "x" else "") or x_label,
            (self.y_name if y_label == "y" else "") or y_label,
        )


def without_log10(name: str) -> str:
    """``log10(ell)`` and ``log_ell`` become ``ell``."""
    return re.sub(r"^log(?:_?10)?[_ ]?(?:\((.*)\))?", r"\1", name, flags=re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Data:
    """The user's side of a problem. Whatever the study does not give is None.

    Attributes
    ----------
    layout
        What the points measure.
    redshifts, lenses
        The n(z) of the sources and of the lenses, where a survey's file has them.
    kept, uncut
        Which points of the whole data vector pass the scale cuts, and that vector with its variances.
    bins
        The number of redshift bins that the length of a plain table implies.
    notes
        How the files were read, and what is doubtful in them.
    """

    observed: Array | None = None
    x: Array | None = None
    simulations: Array | None = None
    redshifts: Redshifts | None = None
    published: Covariance | None = None
    kept: Array | None = None
    notes: tuple[Note, ...] = ()
    layout: Layout | None = None
    lenses: Redshifts | None = None
    uncut: Data | None = None
    bins: int | None = None
    labels: Labels = field(default_factory=Labels)

    @property
    def pairs(self) -> Array | None:
        """(p, 2) redshift bins, counted from 0, where the data say."""
        return None if self.layout is None else self.layout.pairs
