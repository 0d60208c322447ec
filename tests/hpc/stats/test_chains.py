import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from cmabc_hpc.core.streams import stream
from cmabc_hpc.stats.chains import effective_size, r_hat


@pytest.mark.parametrize("rho", [-0.3, 0.0, 0.8])
def test_effective_size_of_an_autoregressive_chain(rho):
    chains = lfilter([1], [1, -rho], stream(1).standard_normal((4, 20_000)))
    # A sum over about 25 lags of 80,000 draws has a relative error of sqrt(4 * 25 / 80,000) = 3.5%.
    assert effective_size(chains) == pytest.approx(chains.size * (1 - rho) / (1 + rho), rel=0.12)
    assert r_hat(chains) < 1.002


@pytest.mark.parametrize(
    "spoil",
    [
        lambda chains: chains + np.array([[0], [0], [0.5]]),
        lambda chains: chains * np.array([[1], [1], [2]]),
        lambda chains: chains + np.linspace(0, 1, 2000),
        lambda chains: chains[:, :1] + 0 * chains,
        lambda chains: 0 * chains,
    ],
    ids=["shifted", "wider", "drifting", "stuck apart", "stuck together"],
)
def test_r_hat_notices(spoil):
    assert r_hat(spoil(stream(2).standard_normal((3, 2000)))) > 1.01


@given(chains=st.integers(1, 4), draws=st.integers(10, 99))
def test_effective_size_depends_on_ranks_alone(chains, draws):
    values = stream(chains, draws).standard_normal((chains, draws))
    assert 0 < effective_size(values) == effective_size(np.exp(3 * values))
