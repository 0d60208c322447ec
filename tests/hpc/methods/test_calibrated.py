import numpy as np
import pytest
from scipy import stats

from cmabc_analysis.posterior.statistics import weighted_quantiles
from cmabc_hpc import ModelError, infer
from cmabc_hpc.app.study import load_study
from pmc_support import assert_distributed, grid_cdf, records
from problem_support import ready_problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = np.linspace(-1, 1, 24)
SIGMA = 0.2 * (1.5 + X)
WIDE = (-1e4, 1e4)


def noise(count, seed=0):
    """Correlated, so that no diagonal guide is right."""
    rng = np.random.default_rng(seed)
    return SIGMA * rng.standard_normal((count, len(X))) + 0.1 * rng.standard_normal((count, 1))


def sample(observed, simulations, model, priors, **settings):
    settings = {"particles": 4000, "shrinkage": False} | settings
    return infer(observed, simulations, model, priors, guide=SIGMA**2, vectorized=True, settings=settings)


def exact_t(design, observed, simulations):
    """The Student-t distribution of each coefficient of a linear model."""
    fit = np.linalg.pinv(design / SIGMA) / SIGMA[:, None]
    scales = (simulations @ fit).std(axis=0, ddof=1)
    return [stats.t(len(simulations) - 1, *pair) for pair in zip(observed @ fit, scales, strict=True)]


@pytest.mark.parametrize("n_s", [2, 3, 5, 40])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_linear_model_gives_the_exact_student_t(size, n_s):
    design, observed, simulations = X ** np.arange(size)[:, None], 1 + noise(1)[0], noise(n_s, seed=n_s)
    posterior = sample(
        observed, simulations, lambda theta: theta @ design, {f"c{i}": WIDE for i in range(size)}
    )
    assert 1 / (posterior.weights @ posterior.weights) > 2500
    for values, exact in zip(posterior.samples.T, exact_t(design, observed, simulations), strict=True):
        assert_distributed(values, posterior.weights, exact.cdf)


@pytest.mark.parametrize("half_range", [0.3, 1.2])
def test_the_prior_of_one_parameter_leaves_the_tails_of_another_whole(half_range):
    slope = X - np.average(X, weights=SIGMA**-2)
    design, observed, simulations = np.array([X**0, slope]), noise(1)[0], noise(2, seed=5)
    priors = {"a": WIDE, "b": (-half_range, half_range)}
    posterior = sample(observed, simulations, lambda theta: theta @ design, priors, particles=5000)
    exact = exact_t(design, observed, simulations)[0]
    assert_distributed(posterior["a"], posterior.weights, exact.cdf, levels=(0.025, 0.975))


@pytest.mark.parametrize("n_s", [2, 4])
def test_a_normal_prior_adds_its_own_known_part_to_the_student_t(n_s):
    """With fewer simulations than parameters, and noise that the guide has wrong."""
    design, observed, simulations = X ** np.arange(6)[:, None], noise(1)[0], noise(n_s, seed=n_s)
    sd, rng = np.array([np.inf, 0.3, 0.1, 0.3, 0.03, 0.1]), np.random.default_rng(0)
    normal = [{"min": -1e4, "max": 1e4, "prior": "normal", "mean": 0.0, "sd": each} for each in sd[1:]]
    priors = dict(zip("abcdef", [WIDE, *normal], strict=True))
    posterior = sample(observed, simulations, lambda theta: theta @ design, priors)
    centred = simulations - simulations.mean(axis=0)
    weighted = design / SIGMA**2 / np.mean(simulations.var(axis=0, ddof=1) / SIGMA**2)
    count = 100_000
    noises = (
        rng.standard_normal((count, n_s)) @ centred @ weighted.T / np.sqrt(rng.chisquare(n_s - 1, (count, 1)))
    )
    scores = weighted @ observed + noises + rng.standard_normal((count, 6)) / sd
    exact = scores @ np.linalg.inv(weighted @ design.T + np.diag(sd**-2))
    for values, reference in zip(posterior.samples.T, exact.T, strict=True):
        assert_distributed(values, posterior.weights, stats.ecdf(reference).cdf.evaluate)


@pytest.mark.parametrize("kernel", ["student", "local"])
def test_population_proposals_give_the_same_posterior(kernel):
    design, observed, simulations = np.array([X**0, X]), 1 + noise(1)[0], noise(6, seed=1)
    priors = {"a": (-4, 4), "b": (-4, 4)}
    options = {"proposal": "population", "kernel": kernel, "particles": 1500}
    posterior = sample(observed, simulations, lambda theta: theta @ design, priors, **options)
    for values, exact in zip(posterior.samples.T, exact_t(design, observed, simulations), strict=True):
        # A handful of heavy particles carries each far tail, which is why guided proposals are the default.
        assert_distributed(values, posterior.weights, exact.cdf, levels=(0.16, 0.5, 0.84))


NONLINEAR = {
    "curved": (np.exp, {"min": -3, "max": 3}, 0.25),
    "cut by the edge": (np.positive, {"min": 0.95, "max": 3}, 1.0),
    "beyond the edge": (np.positive, {"min": 1.3, "max": 3}, 1.0),
    "two modes": (np.square, {"min": -2, "max": 3}, 1.0),
    "fold": (np.square, {"min": -2, "max": 3}, 0.0),
    "no effect": (lambda theta: 1 + 1e-4 * theta, {"min": -2, "max": 3}, 1.0),
}


@pytest.mark.parametrize("n_s", [2, 6])
@pytest.mark.parametrize("case", NONLINEAR)
def test_the_posterior_is_that_of_the_real_model_and_prior(case, n_s):
    function, table, level = NONLINEAR[case]
    observed, simulations = level + noise(1)[0], noise(n_s, seed=3)
    posterior = sample(observed, simulations, lambda theta: function(theta) * X**0, {"a": table})
    grid = np.linspace(table["min"], table["max"], 20_001)
    density = exact_t(X[None] ** 0, observed, simulations)[0].pdf(function(grid))
    assert 1 / (posterior.weights @ posterior.weights) > 2000
    assert_distributed(posterior["a"], posterior.weights, grid_cdf(grid, density))
    assert any("separate points" in warning for warning in posterior.warnings) or case != "two modes"


@pytest.mark.parametrize("second", [1.0, 0.3, 0.0])
def test_a_curved_degeneracy_matches_integration_on_a_grid(second):
    """The data fix s sqrt(m) well, and m itself weakly or not at all."""
    design = np.array([X**0, X])

    def coefficients(m, s):
        return np.stack([8 * s * np.sqrt(m), 4 * second * m], axis=-1)

    observed, simulations = coefficients(0.4, 0.8) @ design + noise(1)[0], noise(60, seed=4)
    priors = {"m": (0.1, 1.0), "s": (0.2, 1.6)}
    posterior = sample(
        observed, simulations, lambda theta: coefficients(*theta.T) @ design, priors, particles=1500
    )
    used = design[: 2 if second else 1]
    fit = np.linalg.pinv(used / SIGMA) / SIGMA[:, None]
    m, s = np.linspace(0.1, 1, 300), np.linspace(0.2, 1.6, 700)
    likelihood = stats.multivariate_t(observed @ fit, np.cov((simulations @ fit).T), df=59)
    density = likelihood.pdf(coefficients(*np.meshgrid(m, s, indexing="ij"))[..., : len(used)])
    assert 1 / (posterior.weights @ posterior.weights) > 300
    assert_distributed(posterior["m"], posterior.weights, grid_cdf(m, density.sum(axis=1)))
    assert_distributed(posterior["s"], posterior.weights, grid_cdf(s, density.sum(axis=0)))


def test_a_curved_degeneracy_in_six_parameters_costs_few_calls():
    def spectrum(theta):
        m, s, n, h, alignment, w = theta.T[:, :, None]
        signal = 20 * s**2 * m ** (1 + 0.2 * X) * (X + 1.5) ** (n - 1) * (1 + 0.1 * h * X**2)
        return signal + 0.3 * alignment * np.sin(3 * X) + 0.1 * w * X

    ranges = [(0.1, 0.6), (0.5, 1.2), (0.8, 1.1), (0.6, 0.8), (-3, 3), (-2, -0.3)]
    observed = spectrum(np.array([[0.3, 0.8, 0.96, 0.7, 1, -1]]))[0] + noise(1)[0]
    posterior = sample(
        observed, noise(3, 1), spectrum, dict(zip("msnhaw", ranges, strict=True)), particles=800
    )
    assert posterior.model_calls < 3000
    assert 1 / (posterior.weights @ posterior.weights) > 300


def test_nuisance_parameters_with_tight_priors_give_the_normal_posterior():
    design = np.polynomial.legendre.legvander(X, 7).T
    observed, simulations = noise(1)[0], noise(2000, seed=5)
    tight = {"min": -1, "max": 1, "prior": "normal", "mean": 0.0, "sd": 0.1}
    priors = {f"c{index}": (-3, 3) if index < 2 else tight for index in range(8)}
    posterior = sample(
        observed, simulations, lambda theta: theta @ design, priors, particles=2000, shrinkage=True
    )
    fit = np.linalg.pinv(design / SIGMA) / SIGMA[:, None]
    precision = np.linalg.inv(np.cov((simulations @ fit).T))
    covariance = np.linalg.inv(precision + np.diag([0, 0] + [100] * 6))
    centres = covariance @ precision @ (observed @ fit)
    assert 1 / (posterior.weights @ posterior.weights) > 1000
    for values, centre, variance in zip(posterior.samples.T, centres, covariance.diagonal(), strict=True):
        assert_distributed(values, posterior.weights, stats.norm(centre, np.sqrt(variance)).cdf)


def test_false_matches_of_the_summaries_are_ruled_out():
    def wave(theta):
        return 4 * np.sin(theta * X)

    posterior = sample(wave(9.0) + noise(1)[0], noise(5, seed=1), wave, {"frequency": (1, 30)}, particles=800)
    lower, upper = posterior.interval("frequency", 0.99)
    assert 8.7 < lower < 9 < upper < 9.3


@pytest.mark.slow
@pytest.mark.parametrize("n_s", [2, 10])
def test_intervals_cover_with_a_wrong_guide(n_s):
    count = 250
    overrides = [f"study.n_s={n_s}", f"study.replicates={count}", "calibrated.particles=200"]
    problem = ready_problem(load_study("quadratic", overrides))
    made = [record for _, record in records(problem, "abc-calibrated")]
    limits = np.array([weighted_quantiles(record["samples"], record["sample_weights"]) for record in made])
    truth = problem.parameters.truth
    for level, low, high in [(0.68, 1, 3), (0.95, 0, 4)]:
        covered = ((limits[:, low] < truth) & (truth < limits[:, high])).mean(axis=0)
        assert (abs(covered - level) < 3.5 * np.sqrt(level * (1 - level) / count)).all()
    assert sum("cannot reach" in record["warnings"] for record in made) <= 3


def test_warnings_of_joint_regions_and_of_a_model_out_of_reach():
    def warnings(observed, n_s):
        priors = {"a": (-5, 5), "b": (-5, 5)}
        return " ".join(
            sample(observed, noise(n_s, 1), lambda t: t @ [X**0, X], priors, particles=200).warnings
        )

    assert warnings(noise(1)[0], 10) == ""
    assert "joint regions" in warnings(noise(1)[0], 2)
    assert "cannot reach the data" in warnings(noise(1)[0] + 5 * X**2, 10)
    assert "cannot reach the data" in warnings(noise(1)[0] + 9, 10)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN or infinite"), (1.0, "does not change")])
def test_useless_models_are_named(value, message):
    with pytest.raises(ModelError, match=message):
        sample(noise(1)[0], noise(5, 1), lambda theta: np.full((len(theta), len(X)), value), {"a": (0, 1)})
