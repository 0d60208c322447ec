import gzip
import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.formats.read import read_table
from cmabc_hpc.inputs.table import limits

CLEAN = "25.0 1.5e-09\n466.5 -2.25e-10\n1908.0 3.0e-11\n"
CSV = "ell,cl\n" + CLEAN.replace(" ", ",")
VALUES = [[25, 1.5e-9], [466.5, -2.25e-10], [1908, 3e-11]]

SAME = {
    "csv": CSV,
    "semicolons": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "tabs that line up": CLEAN.replace("25.0 ", "25.0\t\t").replace(" ", "\t"),
    "markdown": "| ell | cl |\n|---|---|\n" + "".join(f"| {x} | {y} |\n" for x, y in VALUES),
    "spaces after commas": CSV.replace(",", ", "),
    "quotes": '"ell","cl"\n' + "".join(f'"{x}","{y}"\n' for x, y in VALUES),
    "comments": "# made in 2021\n% 1 2\n! 3 4\n" + CLEAN.replace("09\n", "09 # 5 6\n"),
    "title, details and units": "Shear spectrum\nRows: 3\n\n" + CSV.replace("cl\n", "cl\n-,sr\n"),
    "blank lines": "\n\n" + CSV.replace("\n", "\n  \n") + ",\n,\n",
    "trailing separator": CSV.replace("\n", ",\n"),
    "excel's separator line": "sep=;\n" + CSV.replace(",", ";"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("# données\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(".", ","),
    "decimal commas in quotes": "".join(f'"{x}","{y}"\n' for x, y in VALUES).replace(".", ","),
    "fortran": CLEAN.replace("e", "D"),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "labels": "name,ell,cl\n" + "".join(f"band {i},{x},{y}\n" for i, (x, y) in enumerate(VALUES)),
    "pandas": ",ell,cl\n" + "".join(f"{i},{x},{y}\n" for i, (x, y) in enumerate(VALUES)),
    "pandas unnamed": ",0,1\n" + "".join(f"{i},{x},{y}\n" for i, (x, y) in enumerate(VALUES)),
    "r": '"","V1","V2"\n' + "".join(f'"{i + 1}",{x},{y}\n' for i, (x, y) in enumerate(VALUES)),
}


@pytest.mark.parametrize("way", SAME)
def test_each_way_of_saving_gives_the_clean_table(saved, way):
    assert read_table(saved(SAME[way])).tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "member", "values"),
    [
        ("0,1,2\n.5,.6,.7\n.1,.2,.3\n", None, [[0.5, 0.6, 0.7], [0.1, 0.2, 0.3]]),
        ("1.0-100 2.5+101\n", None, [[1e-100, 2.5e101]]),
        ("1,5\n2,05\n", None, [[1.5], [2.05]]),
        ("1,5\n3\n2,25\n", "decimal-comma", [[1.5], [3], [2.25]]),
        ("1,5\n2,25\n", "1,2", [[1, 5], [2, 25]]),
        ("bin,counts\n1,5\n2,25\n", None, [[1, 5], [2, 25]]),
        ("25,123.5\n30,4\n35,5\n", None, [[25, 123.5], [30, 4], [35, 5]]),
        ("1,500;2,250\n", "decimal-comma", [[1.5, 2.25]]),
        ("1.500;2.250\n", "decimal-point", [[1.5, 2.25]]),
        ("1.500;0.250\n", None, [[1.5, 0.25]]),
        ("# ell C_ell err\n1 2 nan\n3 4 nan\n", "c_ell,ell", [[2, 1], [4, 3]]),
        ("a 1 2 3\nb 4 5 6\n", "3-4", [[2, 3], [5, 6]]),
    ],
)
def test_special_cases(saved, text, member, values):
    assert read_table(saved(text, member)).tolist() == values


@pytest.mark.parametrize(
    ("content", "member", "message"),
    [
        ("", None, "is empty"),
        ("ell,cl\n", None, "no table of numbers"),
        (CSV.replace("466.5", "NaN"), None, r"line 3, column 1 \('ell'\): 'NaN' is not a finite"),
        (CSV.replace("466.5", "1e999"), None, "line 3, column 1.*not a finite"),
        # A damaged first row must not pass for a header.
        (CSV.replace("25.0", "n/a"), None, "line 2, column 1"),
        (CSV.replace("25.0", "#N/A"), None, "line 2, column 1"),
        (CSV.replace("25.0", ""), None, "line 2, column 1.*empty"),
        (CSV.replace("25.0", "about 25"), None, "line 2, column 1"),
        ("n/a\n1.5\n2.5\n", None, "line 1, column 1"),
        ("0.5x 0.7x\n1.5 1\n2.5 2\n", None, "line 1, column 1"),
        ("~0.5\n1.5\n2.5\n", None, "line 1, column 1"),
        (CLEAN.replace("25.0 ", ""), None, "line 1 has 1 value where other rows have 2"),
        (CLEAN + "5 6 7\n", None, "line 4 has 3 values"),
        (CLEAN + "Total 5\n", None, "line 4, column 1"),
        ("ell,cl\n1.5,\n2.5,\n", None, "column 2 .* has no values"),
        ("1.5\t\t2\n2.5\t3\t4\n3.5\t3\t4\n", None, "line 1, column 2: the cell is empty"),
        ("[1.5, 2.5, 3.5]\n", None, "column 1"),
        ("1.5 10\N{SUPERSCRIPT TWO}\n2.5 3\n", None, "line 1, column 2"),
        ("0.615 m,0.38\n0.997 m,0.98\n", None, "line 1, column 2"),
        ("1,5\n2,25\n", None, "':1,2' or ':decimal-comma'"),
        ("0,1\n0.5,0.6\n", None, "pandas"),
        ("1,500;2\n2,250;3\n", None, "decimals or thousands"),
        ("987;1.462\n1.003;995\n", None, "line 1: the point of '1.462'.*':decimal-point'"),
        ("750;0.5\n1.100;0.25\n", None, "line 2: the point of '1.100'"),
        ("1.234;2,5\n", None, "separates thousands"),
        ('"1,234.5",2\n3.5,4\n', None, "thousands separator"),
        ("1\N{NO-BREAK SPACE}234,5 2\n3,5 4\n", None, "thousands separator"),
        (CSV, "3", "no column 3"),
        (CSV, "kappa", "no column named 'kappa'. Its columns are ell, cl"),
        (pickle.dumps(VALUES), None, "pickle"),
        (bytes(range(256)), None, "binary file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], None, "cut short"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 12\n", None, "Git LFS"),
    ],
)
def test_refusals_name_the_file_and_the_place(saved, content, member, message):
    with pytest.raises(InputError, match=f"^key: .*table.txt.*{message}"):
        read_table(saved(content, member))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_past_the_limit_is_refused_even_when_packed(saved, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="limit is 1,000 bytes"):
        read_table(saved(pack(b"1.0\n" * 300)))


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    table=arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e300, 1e300)),
    separator=st.sampled_from([" ", "  ", ",", ", ", ";", "\t", "|"]),
    number=st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"]),
    title=st.sampled_from(["", "My spectrum\n", "# 1 2 3\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_survives_saving(saved, table, separator, number, title, encoding):
    text = title + "\n".join(separator.join(map(number.format, row)) for row in table.tolist())
    assert np.array_equal(read_table(saved(text.encode(encoding))), table)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text('012.,;e-" \t\n#a', max_size=30))
def test_any_text_gives_finite_numbers_or_a_message_about_its_content(saved, text):
    try:
        table = read_table(saved(text))
    except InputError as error:
        assert "cannot be read" not in str(error)
    else:
        assert table.ndim == 2 and table.size and np.isfinite(table).all()
