import re

import numpy as np
import pytest
from astropy.utils.masked import Masked

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.array_checks import check_simulations
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.sanity.simulations import vet
from cmabc_hpc.stats.covariances import Covariance
from table_support import MATRIX, MEAN, ROWS, SD, X, Y, save


def verdict(rows, guide=None, observed=Y):
    """All that is said of these numbers, in one text."""
    try:
        data = Data(observed=observed, simulations=check_simulations(rows, "simulations"))
        return " ".join(map(str, vet(data, None if guide is None else Covariance(guide))))
    except InputError as error:
        return f"Refused: {error}"


def with_cell(value, rows=ROWS, where=(1, 6)):
    rows = rows.copy()
    rows[where] = value
    return rows


def with_row(row, rows=ROWS):
    return np.vstack([rows, row])


COUNTS = np.random.default_rng(4).poisson(200, (6, 8)).astype(float)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (with_row(0 * Y), "Refused.*row 6 is 0 at every point"),
        (with_row(0 * Y + 1, ROWS[:2]), "Refused.*row 3 is 1 at every point"),
        (with_row(0 * Y, COUNTS), "Warning.*row 7 is 0 at every point"),
        (with_cell(0, where=(4, slice(5, None))), "Warning.*row 5, point 6 is 0"),
        (with_cell(-999), "Refused.*row 2, point 7 is -999"),
        (with_cell(-999, ROWS[:2]), "Refused.*row 2, point 7 is -999"),
        (with_cell(-99, COUNTS, (slice(2), 3)), "Refused.*row 1, point 4 is -99"),
        (with_cell(np.float32(-1.6375e30)), "Refused.*row 2, point 7"),
        (with_cell(0.37, ROWS[:2]), "Warning.*row 2, point 7 is 0.37"),
        (with_cell(-100 * Y[6]), "Warning.*row 2, point 7"),
        (with_cell(1000 * Y[6]), "Warning.*row 2, point 7"),
        (with_row(ROWS.mean(axis=0)), "Refused.*row 6 is the mean"),
        (with_row([ROWS.mean(axis=0), ROWS.std(axis=0)]), "Refused.*row 6 is the mean"),
        (with_row(ROWS.std(axis=0, ddof=1)), "Refused.*row 6 is the standard deviation"),
        (with_row(np.median(ROWS, axis=0)), "Refused.*row 6 is the median"),
        (with_row(2 * np.pi * MEAN), "Warning.*row 6 lies .* standard deviations"),
        (with_row(1e3 * MEAN, ROWS[:1]), "Warning.*row 2 lies"),
        (2 * np.pi * ROWS, r"Warning.* 6\.\d+ times the observation"),
        (ROWS[:2] / (2 * np.pi), r"Warning.* 0\.1\d+ times the observation"),
        (ROWS * X**2, "Warning.*from point to point"),
        (1e12 * (ROWS - ROWS.mean(axis=0)), "Warning.*scatter by"),
        (with_row(Y), r"Warning.*also one of the simulations \(row 6\)"),
    ],
)
def test_slips_are_named(rows, message):
    assert re.match(message, verdict(rows, observed=COUNTS.mean(axis=0) if np.median(rows) > 100 else Y))


def test_the_fix_of_a_slip_leaves_nothing_to_say():
    assert verdict(ROWS) == verdict(np.delete(with_cell(-999), 1, axis=0)) == ""


def test_a_mark_in_the_observation_is_refused():
    assert "observed: point 3 is -9999" in verdict(ROWS, observed=np.where(X == 220, -9999, Y))


def test_a_message_names_the_file_and_its_own_row(read):
    name = save("s.txt", np.vstack([X, ROWS, 0 * Y]))
    with pytest.raises(InputError, match=r"covariance\.simulations: .*s\.txt: row 7 is 0"):
        read(observed=save("o.txt", X, Y), simulations=name)


def test_masks_count_as_nan():
    mask = with_cell(1, 0 * ROWS) > 0
    for rows in (np.ma.array(ROWS, mask=mask), list(np.ma.array(ROWS, mask=mask)), Masked(ROWS, mask=mask)):
        assert "row 2, column 7: nan" in verdict(rows)
    assert verdict(np.ma.array(ROWS, mask=False)) == ""


SAMPLE = np.cov(ROWS.T)


@pytest.mark.parametrize(
    "guide",
    [
        ROWS.var(axis=0),
        np.char.mod("%.2e", 1e20 * ROWS.var(axis=0, ddof=1)).astype(float),
        ROWS.std(axis=0),
        ROWS[:4].var(axis=0),
        with_row(Y).var(axis=0),
        SAMPLE,
        (SAMPLE + np.diag(np.diag(SAMPLE))) / 2,
        np.outer(SD, SD) * (np.corrcoef(ROWS.T) + np.eye(8)),
    ],
)
def test_a_guide_made_from_the_simulations_is_refused(guide):
    assert re.match(
        "Refused: guide was made from these 5 simulations.*nor must its diagonal", verdict(ROWS, guide)
    )


def test_the_guides_that_are_advised_instead_pass():
    others = MEAN + SD * np.random.default_rng(5).normal(size=(5, 8))
    assert "give its diagonal" in verdict(ROWS, np.cov(others.T))
    for guide in (SD**2, MATRIX, np.diag(np.cov(others.T)), None):
        assert verdict(ROWS, guide) == ""


def test_standard_deviations_in_place_of_variances_are_pointed_out():
    assert "Give its squares" in verdict(ROWS, SD)
    assert verdict(ROWS, SD**2 / SD.max() ** 2) == ""


def test_the_harm_of_such_a_guide_fades_with_many_simulations():
    rows = MEAN + SD * np.random.default_rng(6).normal(size=(1000, 8))
    assert re.match("Warning.*about 4% too small", verdict(rows[:50], rows[:50].var(axis=0)))
    assert verdict(rows, rows.var(axis=0)) == ""


def test_few_counts_may_tie_at_a_point_but_many_may_not():
    few = with_cell(200, COUNTS[:2], (slice(None), 3))
    for rows in (few, few - few.mean(axis=0), few / 12.25):
        assert verdict(rows, observed=None) == ""
    many = np.random.default_rng(7).poisson(200, (10, 8))
    assert "column 4 is constant" in verdict(with_cell(200, many, (slice(None), 3)))


def sound_sets(rng, sets, draw):
    for _ in range(sets):
        count = rng.choice([2, 2, 3, 3, 4, 6, 10, 25, 50])
        vectors = draw(2 * count + 21)
        rows, others = vectors[1 : count + 1], vectors[count + 1 :]
        rows = [rows, rows, rows - rows.mean(axis=0), rows - others.mean(axis=0), 1.5 * rows][rng.integers(5)]
        yield verdict(rows, others.var(axis=0), vectors[0])


@pytest.mark.parametrize("sets", [60, pytest.param(700, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["gaussian", "log-normal", "massivenus"])
def test_sound_simulations_draw_no_alarm(kind, sets, request):
    rng = np.random.default_rng(sets)
    if kind == "massivenus":
        peaks = np.load(request.getfixturevalue("public_data") / "massivenus/realisations.npy").astype(float)

    def draw(count):
        if kind == "massivenus":
            return rng.choice(peaks, count, replace=False)
        noise = rng.normal(size=(count, 8)) + rng.choice([0, 2]) * rng.normal(size=(count, 1))
        return MEAN + SD * noise if kind == "gaussian" else MEAN * np.exp(0.5 * noise)

    alarms = list(filter(None, sound_sets(rng, sets, draw)))
    assert len(alarms) <= 0.005 * sets, alarms


@pytest.mark.parametrize(("count", "estimator"), [(5, np.positive), (30, np.log), (200, np.square)])
def test_jackknife_samples_are_named_with_the_scale_that_mends_them(count, estimator):
    patches = MEAN + SD * np.sqrt(count) * np.random.default_rng(count).normal(size=(count, 8))
    samples, observed = (
        estimator((patches.sum(axis=0) - patches) / (count - 1)),
        estimator(patches.mean(axis=0)),
    )
    scale = float(
        re.search(r"jackknife.*covariance.scale = ([\d.]+),", verdict(samples, observed=observed))[1]
    )
    jackknife_variance = (count - 1) * samples.var(axis=0)
    assert scale * samples.var(axis=0, ddof=1) == pytest.approx(jackknife_variance, rel=1e-3, abs=0)


def test_simulations_around_a_noiseless_observation_are_no_jackknife_samples():
    rows = MEAN + SD * np.random.default_rng(1).normal(size=(2000, 8))
    assert not verdict(rows, observed=MEAN)
    assert not verdict(rows[:20], SD**2, observed=rows[:20].mean(axis=0))
