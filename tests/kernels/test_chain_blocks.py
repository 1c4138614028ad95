"""The chains' probabilities and years by blocks, against SciPy's exponential of the whole chain."""

import numpy as np
import pytest
from scipy.linalg import expm

from multistate.kernels.chains import chain_blocks, repeat_chains
from tests.build import generator_of, random_rates


@pytest.mark.parametrize("model", [repeat_chains.returning, repeat_chains.mover_stayer])
@pytest.mark.parametrize(("fastest", "interval"), [(0.05, 0.01), (0.7, 5), (15, 5), (50, 5)])
def test_blocks_give_what_the_whole_chain_does(model, fastest, interval, monkeypatch):
    monkeypatch.setattr(chain_blocks, "ROW_CELLS", 70)
    rates = random_rates(0, 14, zeros=0.3, draw=[0, 1]).values
    rates[0, 3], rates[1, 2, 1] = 0.0, np.nan
    share, speed = np.linspace(0, 1, 14), np.linspace(0.01, fastest, 14)
    found = repeat_chains.forward(rates, share, speed, interval=interval, model=model)

    chain, start, place = model(rates[0], share, speed)
    size, zero = len(chain), np.zeros_like(chain)
    whole = expm(interval * np.block([[generator_of(chain), np.eye(size)], [zero, zero]]))
    for ours, hidden in zip(found, np.split(whole[:size], 2, axis=1), strict=True):
        np.testing.assert_allclose(ours[0], start @ hidden @ place, rtol=0, atol=1e-12)
        assert np.isnan(ours[1]).all()
