import pickle

import pytest

import multistate as ms
from multistate.wording import either, for_command, wordings


@pytest.mark.parametrize("kind", [ms.LabelError, ms.RepairWarning])
def test_both_wordings_survive_the_way_to_another_process(kind):
    problem = pickle.loads(pickle.dumps(kind(f"Use {either('`.sel`', '--select')}.")))
    assert str(problem) == "Use `.sel`."
    assert for_command(wordings(problem)) == "Use --select."
