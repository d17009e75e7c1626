import pytest

import gridstow
import support


def test_the_published_costs():
    study = gridstow.load_study(support.EXAMPLES / "das69.toml", {"storage.candidates": [29]})
    others = set(study.plugins) - {"arbitrage", "sample_mean"}
    result = gridstow.evaluate(study.with_plugins(**dict.fromkeys(others)), [(29, 200, 100)])
    published = {"initial": 78_500, "replacement": 43_006, "upkeep": 19_804}
    # The published replacement is 1.05 above 61,000 × (1.01 / 1.05)⁹.
    assert result.costs == pytest.approx(published, abs=1.1)
    assert result.terms["arbitrage"] == pytest.approx(5873, abs=1)


@pytest.mark.parametrize(("years", "replaced"), [(2, 0), (3, 0.64), (4, 0.64), (5, 0.64 + 0.4096)])
def test_only_the_battery_is_replaced_and_only_within_the_horizon(years, replaced):
    study = support.study(
        support.feeder([100]),
        plugins={"arbitrage": {}},
        horizon={"years": years, "interest": 0.5, "inflation": 0.2},
        storage={"life_years": 2, "upkeep_per_kva_year": 3},
    )
    by_hand = {
        "initial": 10 * 200 + 5 * 100,
        "replacement": 10 * 200 * replaced,
        "upkeep": 3 * 100 * (1 - 0.8**years) / 0.2,
    }
    assert gridstow.evaluate(study, [(1, 200, 100)]).costs == pytest.approx(by_hand)
