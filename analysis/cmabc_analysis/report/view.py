"""One inference result as the sections see it: read once, with one look for each method."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from cmabc_analysis import Result, Run, summarise
from cmabc_analysis.output import style
from cmabc_analysis.output.symbols import axis_label

#: Methods in the order of showing, each with a marker and colours for its distances.
_LOOKS = {
    "abc-calibrated": ("o", (style.BLUE, style.SKY)),
    "abc": ("s", (style.VERMILION, style.ORANGE, style.BLACK, style.SKY)),
    "likelihood": ("X", (style.BLACK,)),
    "mcmc-t2": ("^", (style.PURPLE,)),
    "mcmc-normal": ("v", (style.GREEN,)),
    "fisher": ("D", (style.GREY, style.BLACK)),
}
_OTHER_LOOK = ("P", (style.GREY,))
_LINE_STYLES = ("-", "--", "-.", ":")


class Series(NamedTuple):
    """A method with one distance or precision matrix."""

    method: str
    distance: str


@dataclass(frozen=True, eq=False)
class View:
    """`title` tells the result from others of the same name."""

    result: Result
    title: str

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of `summarise`."""
        return summarise(self.result)

    def rows(self, **equal_to: Any) -> list[dict[str, Any]]:
        """Return the summary's rows whose keys have the given values."""
        return [row for row in self.summary if all(row[key] == value for key, value in equal_to.items())]

    def arrays(self, name: str) -> dict[str, Any]:
        """Empty if the job has not stored them."""
        try:
            return self.result.arrays(name)
        except KeyError:
            return {}

    @cached_property
    def problem(self) -> dict[str, Any]:
        """The arrays that all runs share, such as x and the true covariances."""
        return self.arrays("problem")

    @cached_property
    def examples(self) -> list[Run]:
        """The first run with a posterior for each method, covariance, distance and n_s."""
        first: dict[tuple[Any, ...], Run] = {}
        for run in self.result.runs():
            if run.has_samples or ("parameter_covariance" in run and not run.unusable):
                first.setdefault((run.method, run.covariance, run.distance, run.n_s), run)
        return sorted(first.values(), key=lambda run: self.series.index(Series(run.method, run.distance)))

    @cached_property
    def varying(self) -> list[str]:
        """The parameters but for derived ones that have one value throughout."""
        constant = {row["parameter"] for row in self.summary if row["constant"]}
        return [name for name in self.result.parameters if name not in constant]

    @cached_property
    def most_replicates(self) -> int:
        """The largest number of runs behind any row of the summary."""
        return max((row["replicates"] for row in self.summary), default=0)

    @cached_property
    def covariances(self) -> list[str]:
        """The names of the covariances that have runs, sorted."""
        return sorted({row["covariance"] for row in self.summary})

    @cached_property
    def series(self) -> list[Series]:
        """The pairs of method and distance that have runs, in the order of the legends."""
        order = {method: place for place, method in enumerate(_LOOKS)}
        found = {Series(row["method"], row["distance"]) for row in self.summary}
        precision = {"debiased": 0, "biased": 1, "true": 2}
        return sorted(found, key=lambda s: (order.get(s.method, len(order)), precision.get(s.distance, 0), s))

    def name(self, series: Series) -> str:
        """The distance is left out where the method has no choice of one."""
        alone = Counter(other.method for other in self.series)[series.method] == 1
        if not series.distance or (alone and series.method in ("abc-calibrated", "likelihood", "mcmc-t2")):
            return series.method
        return f"{series.method} ({series.distance})"

    def look(self, series: Series) -> dict[str, Any]:
        """Keywords for a line of this series."""
        marker, colours = _LOOKS.get(series.method, _OTHER_LOOK)
        place = [other for other in self.series if other.method == series.method].index(series)
        colour = colours[place % len(colours)]
        return {
            "label": style.plain(self.name(series)),
            "color": colour,
            "marker": marker,
            "markerfacecolor": "white" if place % 2 else colour,
            "linestyle": _LINE_STYLES[place % len(_LINE_STYLES)],
        }

    def symbol(self, parameter: str) -> str:
        """Return a parameter's label as an axis shows it."""
        return axis_label(self.result.labels.get(parameter, parameter))

    def titled(self, title: str, covariance: str) -> str:
        """Return `title`, with the covariance's name where there are several."""
        return f"{title} ({covariance})" if len(self.covariances) > 1 else title
