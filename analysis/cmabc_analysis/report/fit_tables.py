"""The goodness of fit, what sets each parameter, and what the simulations say of the guide."""

from __future__ import annotations

from collections.abc import Iterator

from cmabc_analysis.fit_text import (
    MEASURED,
    NO_FIT,
    UNMEASURED,
    Row,
    fit_sentence,
    is_poor,
    prior_sentence,
    set_by,
)
from cmabc_analysis.posterior.fit import LEVEL
from cmabc_analysis.report.overview import key_cells, without_empty_columns
from cmabc_analysis.report.parts import Cell, Note, Number, Part
from cmabc_analysis.report.view import Series, View

_LOW = f"p < {LEVEL}"


def _main_cells(view: View) -> Iterator[tuple[str, list[Row]]]:
    """Yield a name and the rows of the first method at its largest n_s, for each covariance."""
    for covariance in view.covariances:
        for series in view.series[:1]:
            if rows := view.rows(covariance=covariance, **series._asdict()):
                n_s = rows[-1]["n_s"]
                name = view.titled(view.name(series), covariance) + (f" at n_s = {n_s}" if n_s else "")
                yield name, [row for row in rows if row["n_s"] == n_s]


def verdict_notes(view: View) -> Iterator[Part]:
    """Yield in sentences how well the model fits, and which parameters the data measure."""
    for name, rows in _main_cells(view):
        if fit := fit_sentence(rows[0]):
            yield Note(f"The fit of {name}: {fit}", warning=is_poor(rows[0]))
        if priors := prior_sentence(rows):
            yield Note(priors)
    if view.rows(method="abc"):
        yield Note(NO_FIT)


def _fit_rows(view: View, row: Row) -> Iterator[dict[str, Cell]]:
    """The row of all points, and then one for each probe."""
    runs = row["p_value_runs"]
    for part in (None, *row["block_p_values"]):
        own = row
        if part is not None:
            own = {name: row[f"block_{name}"].get(part) for name in ("chi2", "chi2_freedom")}
            own["p_value"] = row["block_p_values"][part]
        yield {
            "method": view.name(Series(row["method"], row["distance"])),
            "covariance": row["covariance"],
            "n_s": row["n_s"],
            "points": part or "all",
            "p": Number(own["p_value"], ".2g"),
            _LOW: f"{row['misfit_runs']:,} of {runs:,}" if runs > 1 and part is None else None,
            "χ²": Number(own["chi2"], ".1f"),
            "dof": Number(own["chi2_freedom"], ".1f"),
            "χ² ratio": Number(own.get("misfit"), ".2f"),
            "noticed from": Number(own.get("misfit_limit"), ".2f"),
        }


def goodness_table(view: View) -> Iterator[Part]:
    """Yield the table of p-values, of all points and of each probe."""
    tested = [row for row in view.rows(parameter=view.result.parameters[0]) if row["p_value"] is not None]
    if not tested:
        return
    sentences = ["The p-value is the chance that a right model fits as badly as the best fit does."]
    if view.most_replicates > 1:
        sentences.append(f"Values are medians over the runs; “{_LOW}” counts the runs.")
    if any(row["misfit"] is not None for row in tested):
        sentences.append(
            "Few simulations give no ordinary χ², so abc-calibrated has the “χ² ratio”: the data's misfit over "
            "the mean of the simulations', each held out and fitted alike. “Noticed from” is the ratio "
            f"at which p falls to {LEVEL}, so a smaller misfit would pass."
        )
    if any(row["chi2"] is not None for row in tested):
        sentences.append(
            "χ² is that of the data alone. Its degrees of freedom (dof) are the points less the parameters, each "
            "counted as far as the data measure it."
        )
    if any(row["chi2"] is not None and row["n_s"] for row in tested):
        sentences.append("With an estimated covariance, χ² is not debiased and the test is Hotelling's.")
    if parts := max(len(row["block_p_values"]) for row in tested):
        sentences.append(
            "Each part is judged at the best fit of all points. By chance, the worst of "
            f"{parts} parts has p < {LEVEL / parts:.2g} once in twenty."
        )
    rows = [each for row in tested for each in _fit_rows(view, row)]
    yield without_empty_columns("goodness", "Goodness of fit", " ".join(sentences), rows)


def prior_table(view: View) -> Iterator[Part]:
    """Yield the table of each interval's width over its prior's."""
    name, cell = next(_main_cells(view), ("", []))
    rows: list[dict[str, Cell]] = [
        {
            "parameter": row["parameter"],
            "width / prior's": Number(row["width_over_prior"], "#.2g"),
            "set by": set_by(row),
        }
        for row in cell
        if set_by(row)
    ]
    if rows:
        caption = (
            f"The 68% interval of {name}, over that of the prior. Up to {MEASURED} the "
            f"data set it. Above {UNMEASURED} it mostly restates the prior, and is no measurement."
        )
        yield without_empty_columns("priors", "What the data measure", caption, rows)


def _gain(row: Row, more: str) -> str:
    return f"{row[f'gain68_{more}']:.0%} / {row[f'gain95_{more}']:.0%}"


def simulations_table(view: View) -> Iterator[Part]:
    """Yield the table of the check of the guide, and of what more simulations would gain."""
    found = [row for row in view.summary if row["gain95_twice"] is not None]
    rows: list[dict[str, Cell]] = [
        {
            **key_cells(row),
            "parameter": row["parameter"],
            "error / guide's": Number(row["guide_ratio"], ".2f", row["guide_ratio_error"]),
            "gain, twice": _gain(row, "twice"),
            "gain, many": _gain(row, "many"),
        }
        for row in found
    ]
    if not rows:
        return
    caption = (
        "A gain is how much narrower the 68% / 95% interval typically gets with twice the simulations, or with "
        "very many. Better weights would come on top, most of all with a poor guide."
    )
    if any(row["guide_ratio"] is not None for row in found):
        mean = (
            "It is the root mean square over the runs, with the error of one. "
            if view.most_replicates > 1
            else ""
        )
        caption = (
            "“Error / guide's” is the true error of an analysis that takes the guide for the covariance, as the "
            f"simulations measure it, over the error that it would claim. {mean}Above 1, the guide understates "
            f"the error. The intervals of abc-calibrated allow for that already. {caption}"
        )
    yield without_empty_columns("simulations", "What the simulations tell", caption, rows)
