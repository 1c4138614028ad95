import numpy as np
import pytest
from hypothesis import given, strategies as st

import multistate as ms
from tests.build import assert_same, random_flows, seeds, shuffled

codings = st.sampled_from(["total", "effect", "first", "last", {"origin": "B"}])
shapes = st.sampled_from([{}, {"age": [0, 5, 10]}, {"sex": ["F", "M"], "age": [0, 5]}])


@given(
    seeds,
    codings,
    shapes,
    st.sampled_from([0, 5000]),
    st.sampled_from([0, 0.2, 0.8]),
    st.booleans(),
)
def test_compose_undoes_decompose(seed, coding, shape, stayers, zeros, all_dims):
    flows = random_flows(seed, 4, stayers=stayers, **shape)
    flows = shuffled(flows * (np.random.default_rng(seed).random(flows.shape) >= zeros), seed)
    parts = ms.decompose(flows, coding=coding, dims=flows.dims if all_dims else None)
    assert len(parts) == 2 ** (flows.ndim if all_dims else min(flows.ndim, 3))
    assert_same(ms.compose(parts), flows)


@given(seeds, codings)
def test_ratios_multiply_to_the_ratio_of_the_flows(seed, coding):
    flows = random_flows(seed, 3, year=[2000, 2010], age=[0, 5])
    parts = ms.decompose(flows, coding=coding)
    ratios = ms.component_ratios(parts, parts.sel(year=2000))
    base = flows.sel(year=2000, drop=True)
    assert_same(ratios.to_dataarray().prod("variable", skipna=False), flows / base.where(base > 0))


def test_an_unknown_cell_spoils_its_own_table():
    flows = random_flows(0, 3, year=[2000, 2010])
    flows[0, 0, 1] = np.nan
    for coding in ("total", "effect"):
        with pytest.warns(ms.MissingDataWarning, match="year=2000"):
            parts = ms.decompose(flows, coding=coding)
        assert parts.OD.isnull().all(["origin", "destination"]).values.tolist() == [True, False]
