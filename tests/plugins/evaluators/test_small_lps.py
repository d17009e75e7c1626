import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridstow_plugins.evaluators.small_lps import cover


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(1, 12), st.booleans())
def test_each_case_has_the_optimum_of_highs(seed, rows, columns, ties):
    random, cases, penalty = np.random.default_rng(seed), 8, 1e6
    matrix = random.uniform(-0.4, 1, (cases, rows, columns)).round(0 if ties else 9)
    need = random.uniform(-50, 150, (cases, rows)).round(-1 if ties else 9)
    upper = random.choice([0, 10, 100, 500], (cases, columns)).astype(float)
    cost = random.choice([1e-6, 1, 1], columns)
    x, shortfall = cover(cost, matrix, need, upper, penalty)
    assert ((x >= 0) & (x <= upper)).all()
    assert (np.einsum("crx,cx->cr", matrix, x) + shortfall >= need - 1e-7).all()
    for case in range(cases):
        best = linprog(
            np.r_[cost, [penalty] * rows],
            -np.hstack([matrix[case], np.eye(rows)]),
            -need[case],
            bounds=[(0, most) for most in upper[case]] + [(0, None)] * rows,
        )
        value = cost @ x[case] + penalty * shortfall[case].sum()
        assert value == pytest.approx(best.fun, rel=1e-9, abs=1e-4)
