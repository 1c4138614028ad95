import sys

import pytest


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It limits memory as Linux does.")
@pytest.mark.parametrize("describe", [False, True])
def test_a_damaged_file_or_description_gives_a_result_or_our_error(describe):
    from tests.fuzz import fuzz

    tried = fuzz(range(1500), describe=describe)
    assert [(seed, problem) for seed, problem, _ in tried if problem] == []
