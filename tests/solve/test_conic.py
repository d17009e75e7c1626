"""Each convex form against its value by hand. The others go to `direct`, with a notice.

Only the reactive power of one 100 kVA inverter is used: x at midnight, and y an hour later.
"""

import functools
import math

import attrs
import pyomo.environ as pyo
import pytest

import gridstow
import support
from gridstow import Gain, GainTerm

SCALE = 1000  # so that a unit of money is a small error


@attrs.frozen
class Formula(GainTerm):
    """`gain` and `row` are functions of x and y, in units of 10 kvar, and of a variable s ≥ 0."""

    name = "formula"
    _gain: object
    _row: object = None

    def build(self, block, model):
        x, y = (model.reactive_kvar[0, hour] / 10 for hour in (0, 1))
        block.s = pyo.Var(bounds=(0, 1000))
        if self._row:
            block.row = pyo.Constraint(expr=self._row(x, y, block.s))
        return Gain.present_value(SCALE * self._gain(x, y, block.s))


@functools.cache
def one_inverter(method):
    storage = {"inverter_only": True, "max_kwh_per_site": 0, "max_kva_per_site": 100}
    return support.study(
        support.feeder([100]),
        plugins={"formula": Formula(lambda x, y, s: x)},
        storage=storage | {"cost_per_kva": 0.1},
        solver={"method": method},
    )


def study_of(gain, row, method="auto"):
    return one_inverter(method).with_plugins(Formula(gain, row))


def under_x(x, y, s):
    return s <= x


def over_x(x, y, s):
    return s >= x


CONVEX = {
    "abs": (lambda x, y, s: 3 - abs(x - 3) + x / 2, None, 4.5),
    "square": (lambda x, y, s: 6 * x - x**2, None, 9),
    "shifted square": (lambda x, y, s: 9 - (2 * x - 3) ** 2, None, 9),
    "square at the rating": (lambda x, y, s: 30 * x - x * x, None, 200),
    "cross terms": (lambda x, y, s: 3 * x - x**2 - x * y - y**2, None, 3),
    "shifted product": (lambda x, y, s: -(x - 1) * (x - 5) + 5, None, 9),
    "sqrt": (lambda x, y, s: 4 * pyo.sqrt(s + 1) - 4 - x, under_x, 1),
    "log": (lambda x, y, s: 4 * pyo.log(1 + s) - x, under_x, 4 * math.log(4) - 3),
    "log10": (lambda x, y, s: pyo.log10(1 + 9.9 * s), under_x, 2),
    "exp": (lambda x, y, s: 1 + 5 * x - pyo.exp(x), None, 5 * math.log(5) - 4),
    "cube root": (lambda x, y, s: 12 * (s + 1) ** (1 / 3) - 12 - x, under_x, 5),
    "cube": (lambda x, y, s: 12 * x - s**3, over_x, 16),
    "fourth power": (lambda x, y, s: -32 * x - x**4, None, 48),
    "reciprocal": (lambda x, y, s: 9 - 9 / (1 + s) - x, under_x, 4),
    "negative power": (lambda x, y, s: 4 - 4 * (1 + s) ** -2 - x, under_x, 2),
    "norm": (lambda x, y, s: 0.6 * x + 4 - pyo.sqrt(x**2 + 16), None, 0.8),
    "exp of a square": (lambda x, y, s: 2 * math.e * x + 1 - pyo.exp(x**2), None, math.e + 1),
    "log of a concave": (lambda x, y, s: pyo.log(1 + 4 * x - x**2), None, math.log(5)),
    "disc": (lambda x, y, s: 3 * x + 4 * y, lambda x, y, s: x**2 + y**2 <= 4, 10),
    "ellipse": (lambda x, y, s: x + y, lambda x, y, s: x**2 + x * y + y**2 <= 12, 4),
    "parabola": (lambda x, y, s: 6 * x - y, lambda x, y, s: y >= x**2, 9),
    # At its best, (x, y, s) is (7.5, 10, 12.5).
    "cone": (lambda x, y, s: 3 * x + 5 * y - 5 * s, lambda x, y, s: x**2 + y**2 <= s**2, 10),
    "norm row": (lambda x, y, s: 3 * x - 4 * y, lambda x, y, s: pyo.sqrt(x**2 + y**2) <= 2, 10),
    "diamond": (lambda x, y, s: x - 2 * y, lambda x, y, s: abs(x) + abs(y) <= 3, 6),
    "log row": (lambda x, y, s: s, lambda x, y, s: pyo.log(1 + x) >= s, math.log(11)),
    "range": (lambda x, y, s: -x - y, lambda x, y, s: pyo.inequality(-3, x + y, 5), 3),
    "equality": (lambda x, y, s: x + y, lambda x, y, s: x == 4 * y, 12.5),
}

NOT_CONVEX = {
    "rewarded square": (lambda x, y, s: x**2 + x, None, 110),
    "rewarded abs": (lambda x, y, s: abs(x - 2) - 2, None, 10),
    "product": (lambda x, y, s: x * y, None, 100),
    "saddle": (lambda x, y, s: 3 * x * y - x**2 - y**2, None, 100),
    "cube of either sign": (lambda x, y, s: 12 * x - x**3, None, 880),
    "charged root": (lambda x, y, s: x + 1 - pyo.sqrt(1 + 1.5 * s), over_x, 7),
    "curve": (lambda x, y, s: y - x, lambda x, y, s: y == x**2, 10 + math.sqrt(10)),
    "two cones": (lambda x, y, s: x - 0.5 * y, lambda x, y, s: x**2 <= y**2, 15),
}


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_form_is_solved_by_the_decomposition(name):
    gain, row, by_hand = CONVEX[name]
    result = gridstow.plan(study_of(gain, row, method="decomposition"))
    assert result.terms["formula"] == pytest.approx(SCALE * by_hand, abs=0.05)
    assert result.bound >= SCALE * by_hand - 10 - 0.05


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_another_form_goes_to_direct_with_a_notice(name):
    gain, row, by_hand = NOT_CONVEX[name]
    result = gridstow.plan(study_of(gain, row))
    assert result.solver["method"] == "direct"
    assert any("`direct`" in notice and "formula" in notice for notice in result.notices)
    assert result.terms["formula"] == pytest.approx(SCALE * by_hand, rel=1e-4)


def test_the_decomposition_refuses_another_form_when_it_is_asked_for():
    with pytest.raises(gridstow.InputError, match="formula"):
        gridstow.plan(study_of(*NOT_CONVEX["product"][:2], method="decomposition"))
