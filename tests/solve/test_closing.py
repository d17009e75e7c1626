"""The decomposition closes its gap by itself when a closed site's own variables are not zero."""

import pytest

import gridstow
from solve.cases import random_case


@pytest.mark.parametrize(("mix", "seed"), [("backup", 1), ("heat", 2)])
def test_rows_that_bind_at_a_closed_site(mix, seed):
    case = random_case(mix, seed, buses=4, places=2)
    result = gridstow.plan(case.study(method="decomposition"))
    assert result.objective == pytest.approx(case.oracle.best().low, abs=1)
    assert result.status == "optimal"
