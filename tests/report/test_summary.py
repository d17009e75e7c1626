import attrs
import pytest

from gridstow import Table
from gridstow.report import cells, summary, words
from results.made import in_stages, one_site


def changed(**values):
    return attrs.evolve(one_site(), **values)


def test_the_verdict_says_what_where_and_how_sure():
    result = one_site()
    assert (
        summary.headline(result) == "Install 100 kWh of storage and 100 kVA of inverters at bus 2."
    )
    assert "earns 4,200 EUR and costs 1,700 EUR: a net benefit of 2,500 EUR" in summary.worth(
        result
    )
    # The bound is 10 above the objective of 1860.25.
    assert "gap is 0.54 %" in summary.proof(result)
    assert "more than 10 higher" in summary.proof(result)


def test_a_plan_that_loses_money_is_not_recommended():
    result = changed(net_benefit=-50.0)
    assert "Install" not in summary.headline(result)
    assert "loses money" in summary.headline(result)
    assert "a net loss of 50 EUR" in summary.worth(result)


def test_a_plan_in_stages_leads_with_what_to_order_now():
    result = in_stages()
    assert summary.headline(result) == (
        "Order now: 100 kVA of inverters, no battery, at bus 2; 300 kvar of capacitors at bus 1."
    )
    assert summary.later(result) == (
        "In years 2 to 4: 100 kWh of storage at bus 2; contract; the reinforcement of line 0. "
        "Waiting saves 440 EUR against building everything in year 0."
    )
    _, rows, _ = summary.plan_table(result)
    # The inverter opens the site for 300, and the battery costs 0.9² of 1,000.
    assert [row[-1] for row in rows] == ["800", "600", "810", "50", "8,000", "10,260"]
    assert rows[4][1:3] == ["185 Al, as a replacement", "line 0, bus 0 to 1"]
    assert [site.initial_cost for site in summary.installations(result)] == [800]


def test_a_plan_that_the_limits_force_is_recommended_at_its_cost():
    wires = {"sites": (), "purchases": (), "investments": in_stages().investments[2:]}
    result = attrs.evolve(in_stages(), **wires, objective=-6000.0, net_benefit=-6000.0)
    assert summary.headline(result) == "Order nothing now."
    assert summary.later(result).startswith("In year 4: the reinforcement of line 0.")
    assert "a net cost of 6,000 EUR" in summary.worth(result)
    assert "cheapest plan found that meets the constraints" in summary.why_at_a_cost(result)


def test_no_proof_is_claimed_that_was_not_made():
    assert "Other sites may do better" in summary.proof(changed(solver={"plan_given": True}))
    assert "There is no bound" in summary.proof(changed(bound=None, gap=None))
    assert "interrupted" in summary.proof(changed(status="interrupted"))
    assert summary.headline(changed(sites=())) == "Install nothing."
    assert summary.headline(changed(sites=(), status="time_limit")) == "No plan was found so far."


def test_a_gap_is_shown_to_two_figures():
    gaps = [0, 0.000099, 0.0123, 0.244, 3e6]
    assert list(map(words.percent, gaps)) == ["0 %", "0.0099 %", "1.2 %", "24 %", "over 1,000 %"]


def test_a_replaced_term_is_shown_apart_and_its_parts_are_not():
    result = changed(gains={"arbitrage": 3000.25, "loss": 100.0, "checked": 700.0})
    lines = summary.money_lines(result)
    assert [line for line in lines if line.kind == "part"] == []
    assert lines[-2] == summary.MoneyLine("replaced", "loss", 400)


@pytest.mark.parametrize(
    ("column", "texts"),
    [
        ([2016, 3], ["2016", "3"]),
        ([132180.4, 560.2, -0.0], ["132,180", "560", "0"]),
        ([0.90518, 1.0382, 1.0], ["0.9052", "1.0382", "1.0000"]),
        ([107115.2, 1.2998, 0.000621], ["107,115", "1.3", "0.000621"]),
        ([12.5, None, True, "x"], ["12.5", "–", "yes", "x"]),
    ],
)
def test_a_columns_numbers(column, texts):
    grid = cells.grid_of(Table(columns=["c"], rows=[[value] for value in column]))
    assert [row[0] for row in grid.rows] == texts


def test_assumptions_have_their_values_and_meanings():
    groups = {group.title: group.rows for group in cells.assumptions(one_site())}
    assert ("cost_per_kva", "5", "The inverter. [EUR/kVA]") in groups["Storage"]
    assert {"Horizon", "Tariff", "Arbitrage", "Peak shaving", "Solver"} <= groups.keys()
    assert cells.value_text([1, 2, 3, 4, 7, 9, 10]) == "1–4, 7, 9, 10"
