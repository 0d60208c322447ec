"""Users' names and labels stay text in every format, and nobody else's file is overwritten."""

import csv
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

from cmabc_analysis import ResultError
from cmabc_analysis.output import style
from cmabc_analysis.output.escape import UniqueNames, for_file_name, for_latex, for_markdown, one_line
from cmabc_analysis.output.folder import replacing
from cmabc_analysis.output.symbols import axis_label, latex_label
from cmabc_analysis.report.formats import as_csv, as_html, as_latex, as_markdown
from cmabc_analysis.report.parts import Number, Table

MARKUP = st.text("\\$&%#_^~{}[]<>|*`!=+-@\"',./ \n\taZ1Ω")
TEXT = MARKUP | st.text()


def table_of(*cells):
    return Table("t", "Title", "Caption", [f"c{place}" for place in range(len(cells))], [cells])


class Collector(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@given(TEXT)
@example("<b>bold</b> &amp; n_s")
def test_html_shows_a_cell_as_it_is(text):
    parsed = Collector(as_html(table_of(text)))
    assert parsed.tags == {"table", "thead", "tbody", "tr", "th", "td"}
    assert parsed.text == f"c0\n{one_line(text)}\n"


@given(TEXT)
@example("=1+1")
@example("\t=SUM(A1)")
def test_csv_holds_no_formula(text):
    _, (cell, _) = csv.reader(io.StringIO(as_csv(table_of(text, 1))))
    assert not cell.startswith(("=", "+", "-", "@"))
    assert cell in (one_line(text), f"'{one_line(text)}")


@given(MARKUP)
def test_latex_has_no_special_character_left(text):
    commands = r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[\[\]*]\}|\$\\Omega\$"
    assert not set(re.sub(commands, "", for_latex(text))) & set("\\&%$#_{}~^[]*\n")


@given(TEXT)
def test_markdown_unescapes_to_the_text_and_keeps_its_columns(text):
    assert re.sub(r"\\(.)", r"\1", for_markdown(text)) == one_line(text)
    row = as_markdown(table_of(text, 1)).split("\n")[2]
    assert re.sub(r"\\.", "", row).count("|") == 3


def test_numbers_in_each_format():
    table = table_of(Number(-2.94e-7, ".1e"), Number(0.684, ".0%"), np.int64(12), 1 / 3, None, np.nan)
    assert as_csv(table).splitlines()[1] == "-2.94e-07,0.684,12,0.3333333333333333,,"
    assert r"$-2.9\times10^{-7}$ & $68\%$ & $12$ & $0.3333$ & -- & -- \\" in as_latex(table)
    assert "&minus;2.9&times;10<sup>&minus;7</sup>" in as_html(table)
    assert "| -2.9e-07 | 68% | 12 | 0.3333 |" in as_markdown(table)


@given(TEXT)
@example("../../etc")
def test_file_names_are_plain(text):
    assert re.fullmatch(r"\w+(-\w+)*", for_file_name(text), re.ASCII)


def test_names_differ_in_more_than_case():
    names = UniqueNames()
    assert [names.take(name) for name in ("run", "Run", "run-2")] == ["run", "Run-2", "run-2-2"]


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("Omega_m", r"$\Omega_{\mathrm{m}}$"),
        ("sigma_8", r"$\sigma_{8}$"),
        ("S8", "$S_{8}$"),
        ("C_ell", r"$C_{\ell}$"),
        ("dz_3", r"$\delta z_{3}$"),
        (r"\Omega_c h^2", r"$\Omega_c h^2$"),
        ("$H_0$ [km]", r"${H_0}\mathrm{\ [km]}$"),
        ("baryon_feedback", "baryon_feedback"),
        ("from $5 to $6", r"from \$5 to \$6"),
        (r"$\nosuchthing$", r"\$\nosuchthing\$"),
    ],
)
def test_axis_labels(text, label):
    assert axis_label(text) == label


@given(MARKUP)
def test_any_label_can_be_drawn_and_given_to_getdist(text):
    _, ((axes,),) = style.panels()
    axes.set_xlabel(axis_label(text)).get_window_extent()
    label = latex_label(text)
    assert not set(label) & set("#!$\n")
    if label:
        assert MathTextParser("path").parse(f"${label}$").width > 0


def write(folder, **files):
    with replacing(folder / ".list", "report", ["index"]) as staging:
        for name, text in files.items():
            (staging / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != ".list"}


def test_earlier_files_are_replaced_and_others_kept(tmp_path):
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, index="1", old="1")
    write(tmp_path, index="2", new="2")
    assert contents(tmp_path) == {"notes": "mine", "index": "2", "new": "2"}


@pytest.mark.parametrize("name", ["index", "figure"])
def test_a_file_of_someone_else_stops_everything(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ResultError, match=f"{name} exists and is not part of an earlier report"):
        write(tmp_path, index="1", figure="1")
    assert contents(tmp_path) == {name: "mine"}


def test_a_failure_leaves_the_earlier_files(tmp_path):
    write(tmp_path, index="1")
    with pytest.raises(TypeError):
        write(tmp_path, index="2", broken=None)
    assert contents(tmp_path) == {"index": "1"}


def test_the_list_cannot_name_files_outside(tmp_path):
    (tmp_path / "thesis").write_text("mine")
    write(tmp_path / "report", index="1")
    (tmp_path / "report" / ".list").write_text(f"index\n../thesis\n{tmp_path / 'thesis'}\n")
    write(tmp_path / "report", index="2")
    assert (tmp_path / "thesis").read_text() == "mine"


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "page.html").write_text("mine")
    with pytest.raises(ResultError, match="is a file"):
        write(tmp_path / "page.html", index="1")
