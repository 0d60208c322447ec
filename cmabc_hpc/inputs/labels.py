"""What a user's files call their axes and simulations."""

from __future__ import annotations

import re
from dataclasses import dataclass

from cmabc_hpc.inputs.axes import Axis


@dataclass(frozen=True, eq=False)
class Labels:
    """Names for messages and figures. The defaults suit arrays, which have none.

    Attributes
    ----------
    axis
        The x of a plain table, before any cut.
    members
        Each simulation's row, column or file.
    """

    axis: Axis | None = None
    y_name: str = ""
    observed: str = "observed"
    simulations: str = "simulations"
    members: tuple[str, ...] = ()

    def member(self, index: int) -> str:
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
