import contextlib
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc import InputError
from cmabc_hpc.app.study import load_study, study_from_table
from cmabc_hpc.inputs.study.gather import preset_names, preset_path
from cmabc_hpc.inputs.study.identity import describe_study
from support import ROOT


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("abc.particels=5", "unknown key 'abc.particels'. Did you mean 'particles'?"),
        ("replicates=5", "Did you mean 'study.replicates'?"),
        ("modle.kind=affine", "Did you mean 'model'?"),
        ("model.kind=quadratik", "Did you mean 'quadratic'?"),
        ("study.methods=abc_calibrated", "Did you mean 'abc-calibrated'?"),
        ("abc.distance=[acf,mahalanobsi]", "Did you mean 'mahalanobis'?"),
        ("abc.kernel=cauchy", "gaussian, student, local"),
        ("covariance.truth=gausian", "Did you mean 'gaussian'?"),
        ("study.n_s=[5,1]", "study.n_s = [5, 1] is out of range: it must be at least 2"),
        ("study.n_s=[]", "Give a whole number"),
        ("study.n_s=2.5", "Give a whole number"),
        ("study.replicates=true", "Give a whole number"),
        ("abc.quantile=1", "it must be below 1"),
        ("abc.quantile=nan", "Give a number"),
        ("abc.max_draws=100", "twice abc.particles"),
        ("abc=3", "abc must be a table"),
        ("parameters.t.min=0.4", "min = 0.4 must be less than max = 0.4"),
        ("parameters.t.truth=0.5", "must lie between min and max"),
        ("parameters.t.sd=0.1", 'Add prior = "normal"'),
        ("parameters.t.prior=normal", "needs mean and sd"),
        ("parameters.u.min=0", "parameters.u needs min and max"),
        ("data.observed=absent.txt", "data.observed: there is no file"),
        ("derived.r='t / a'", "'a' is not a parameter. Did you mean 'A'?"),
        ("derived.r='log(t - 0.3)'", "has no value at t = "),
        ("derived.t='A'", "there is a parameter t already"),
        ("name=../up", "cannot name a folder"),
        ("study.replicates", "write KEY=VALUE"),
    ],
)
def test_a_wrong_setting_is_named_with_its_fix(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_study("quadratic", [override])


def test_an_error_names_the_file_that_holds_the_key(tmp_path):
    (tmp_path / "base.toml").write_text('extends = "affine"\nabc.quantile = 2')
    (tmp_path / "top.toml").write_text('extends = "base.toml"')
    with pytest.raises(InputError, match=r"base\.toml: abc\.quantile"):
        load_study(str(tmp_path / "top.toml"))
    with pytest.raises(InputError, match=r"^--set: abc\.quantile"):
        load_study(str(tmp_path / "top.toml"), ["abc.quantile=3"])


def test_the_default_method_suits_the_model(tmp_path):
    (tmp_path / "m.py").touch()

    def methods(key):
        table = {"model": {"kind": "python", key: "m.py:f"}, "parameters": {"a": {"min": 0, "max": 1}}}
        return study_from_table(table, base=tmp_path).study.methods

    assert (methods("function"), methods("simulator")) == (("abc-calibrated",), ("abc",))


def test_calibrated_takes_its_budgets_and_a_larger_population_from_abc():
    settings = load_study("quadratic", ["abc.max_draws=9000", "abc.particles=2000"]).calibrated
    assert (settings.max_draws, settings.particles) == (9000, 2000)
    assert (
        load_study("quadratic", ["abc.particles=2000", "calibrated.particles=50"]).calibrated.particles == 50
    )


def test_s8_is_built_in_and_has_a_truth():
    truth = describe_study(load_study("lensing"), "inference", 1)["truth"]
    assert truth["S8"] == pytest.approx(0.827 * (0.306 / 0.3) ** 0.5)


@pytest.mark.parametrize("preset", preset_names())
def test_the_manual_names_every_key(preset):
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    study = describe_study(load_study(preset), "inference", 1)["study"]
    tables = {name: table for name, table in study.items() if isinstance(table, dict) and name != "derived"}
    for name in ("parameters", "joint_priors"):
        tables[name] = next(iter(tables[name].values()), {})
    keys = [(name, key) for name, table in tables.items() for key in table]
    assert [key for key in keys if not re.search(rf"`({key[0]}\.)?{key[1]}\b", manual)] == []


RESOLVED = describe_study(load_study("quadratic"), "inference", 1)["study"]
PLACES = [(name, key) for name, table in RESOLVED.items() if isinstance(table, dict) for key in table]
VALUES = st.recursive(
    st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=6) | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["min", "x"]), inner),
    max_leaves=3,
)


@pytest.mark.parametrize("table_name", sorted({name for name, _ in PLACES}))
@given(data=st.data(), value=VALUES)
def test_any_value_gives_a_study_or_a_message(table_name, data, value):
    key = data.draw(st.sampled_from([key for name, key in PLACES if name == table_name]))
    table = tomllib.loads(preset_path("quadratic").read_text())
    table.setdefault(table_name, {})[key] = value
    with contextlib.suppress(InputError):
        assert study_from_table(table).parameters.free
