import sys

import pytest


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It limits memory as Linux does.")
def test_a_damaged_file_gives_a_result_or_our_error():
    from tests.fuzz import fuzz

    assert [(seed, problem) for seed, problem, _ in fuzz(range(1500)) if problem] == []
