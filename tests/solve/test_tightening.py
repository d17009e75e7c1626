"""Bounds are kept from one model to the next only if the next is nowhere more generous."""

import attrs
import pyomo.environ as pyo
import pytest

import gridstow
from solve.internals import tightens
from support import feeder, study


@attrs.frozen(kw_only=True)
class Capped(gridstow.GainTerm):
    """Pays for firm power, which each of `hours` and a cone for each of `radii_kva` limit."""

    name = "capped"
    price: float = 1.0
    hours: tuple = (2.0,)
    radii_kva: tuple = (150.0,)
    paid_extra: bool = False
    stress_days: int = 0

    def build(self, block, model):
        block.kw, block.rows = pyo.Var(within=pyo.NonNegativeReals), pyo.ConstraintList()
        block.part = pyo.VarList()
        for _ in range(self.stress_days):
            block.rows.add(model.fleet_active_kw[model.add_stress_day()[0]] <= 50)
        for radius in self.radii_kva:
            x = block.part.add()
            block.rows.add(x == model.fleet_active_kw[17])
            block.rows.add(pyo.sqrt(x**2 + model.fleet_reactive_kvar[17] ** 2) <= radius)
        for each in self.hours:
            block.rows.add(each * block.kw <= sum(model.energy_kwh.values()))
        block.extra = pyo.Var(within=pyo.NonNegativeReals)
        if self.paid_extra:
            block.rows.add(block.extra <= model.power_kva[0])
        return gridstow.Gain.yearly(self.price * block.kw + float(self.paid_extra) * block.extra)


def with_plugin(**settings):
    return study(feeder([300 + 100j, 200]), plugins={"arbitrage": {}, "x": Capped(**settings)})


@pytest.mark.parametrize(
    ("settings", "is_kept"),
    [
        ({}, True),
        ({"radii_kva": (120.0, 150.0)}, True),
        ({"stress_days": 1}, True),
        ({"radii_kva": (151.0,)}, False),
        ({"radii_kva": ()}, False),
        ({"hours": (1.9,)}, False),
        ({"price": 1.1}, False),
        ({"paid_extra": True}, False),
    ],
)
def test_only_added_rows_keep_the_bounds(settings, is_kept):
    assert tightens(with_plugin(), with_plugin(**settings)) is is_kept


def test_a_day_that_is_taken_away_does_not():
    assert not tightens(with_plugin(stress_days=1), with_plugin())
