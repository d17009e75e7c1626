"""`gridstow.need` and its files, with answers that are written by hand."""

import csv
import json
import re

import pytest

import gridstow
import support
from needs.stated import collapse, constraint, existing, outage, stating, study, without_relief

CAPACITORS = {"module_kvar": 100, "max_kvar_per_site": 300, "cost_per_kvar": 10}


def strict(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_the_answer_and_its_files(tmp_path):
    plugin = stating(
        constraint(),
        without_relief(outage=outage(1)),
        existing=[existing("trafo 3")],
        not_secured=["line 2"],
    )
    phases = []
    need = gridstow.need(study(plugin), progress=lambda state: phases.append(state.phase))
    assert phases == ["counting by hand"]
    assert (need.first_year, need.not_secured) == (2, ("line 2",))
    assert need.existing == (existing("trafo 3"),)
    public = {name for name in dir(need) if name[0] != "_"}
    assert public == {"first_year", "constraints", "existing", "not_secured", "write"}
    assert "violates a limit from year 2" in need._repr_html_()

    assert [path.name for path in need.write(tmp_path)] == ["need.json", "need.csv", "need.html"]
    stored = strict(tmp_path / "need.json")
    assert list(stored.items())[:2] == [("format", 1), ("first_year", 2)]
    assert stored["constraints"] == list(need.constraints)
    assert stored["constraints"][0]["by_month_and_hour"]["peak_kw"][11] == [None] * 24
    table = rows(tmp_path / "need.csv")
    shown = ("constraint", "place", "outage", "year", "date", "peak_kw", "energy_kwh")
    assert [tuple(row[key] for key in shown) for row in table] == [
        ("1", "line 0", "", "2", "2021-01-01", "50", "73000"),
        ("1", "line 0", "", "3", "2021-01-01", "150", "219000"),
        ("2", "bus 3", "line 1 out and switch 7 closed", "2", "2021-01-01", "", ""),
        ("2", "bus 3", "line 1 out and switch 7 closed", "3", "2021-01-01", "", ""),
    ]
    page = (support.ROOT / "docs" / "need.md").read_text("utf-8")
    keys = {*re.findall(r'"(\w+)": ', json.dumps(stored)), *table[0]}
    assert {key for key in keys if f"`{key}`" not in page} == set()


def test_no_need_replaces_an_earlier_one(tmp_path):
    gridstow.need(study(stating(constraint()))).write(tmp_path)
    for _ in range(2):
        gridstow.need(study(stating())).write(tmp_path)
    assert strict(tmp_path / "need.json")["first_year"] is None
    (header,) = (tmp_path / "need.csv").read_text().splitlines()
    assert header.startswith("kind,place,outage,relief_bus,direction,year,worst,limit,hours,")
    assert "no limit is violated in years 0–3" in (tmp_path / "need.html").read_text("utf-8")


def test_several_answers_are_joined_and_a_short_one_is_filled_in(tmp_path):
    short = {"kind": "fault_level", "place": "bus 1", "years": [{"year": 1}]}
    first = stating(collapse(), not_secured=["line 2"])
    second = stating(short, years=[1], not_secured=["line 2", "line 0"])
    need = gridstow.need(study(first, second))
    assert [each["place"] for each in need.constraints] == ["bus 1", "the network"]
    assert (need.first_year, need.not_secured) == (1, ("line 2", "line 0"))
    assert len(need.write(tmp_path)) == 3


def test_without_limits_of_its_own_the_defaults_hold_in_all_years():
    """The line carries 1,732 kVA, and the load is 1,500, 1,650, 1,815 and 1,996.5 kW."""
    net = support.feeder([1500], r_ohm=0.01, x_ohm=0.01, max_i_ka=0.1)
    need = gridstow.need(study(net=net).with_settings({"horizon.load_growth": 0.1}))
    (line,) = need.constraints
    assert (need.first_year, line["place"]) == (2, "line 0")
    assert [each["peak_kw"] for each in line["years"]] == pytest.approx([83, 264.5], abs=2)
    assert "the defaults apply" in need._repr_html_()


def test_investments_are_checked_and_handed_on():
    plugin = stating()
    offered = study(plugin).with_plugins(capacitors=CAPACITORS)
    bank = {"kind": "capacitor", "bus": 2, "kvar": 200}
    assert "With the plan's 1 investment" in repr(gridstow.need(offered, investments=[bank]))
    assert [(each.measure.place["bus"], each.units) for each in plugin.asked[0]] == [(2, 2)]
    with pytest.raises(gridstow.InputError, match="bus = 9"):
        gridstow.need(offered, investments=[bank | {"bus": 9}])


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (lambda: 1 / 0, "need failed .* ZeroDivisionError"),
        (lambda: [], "need returned a value of type list"),
        (lambda: {"years": [0]}, "'constraints' is missing"),
        (lambda: {"years": [0], "constraints": [constraint(years=[])]}, "line 0 has no year"),
    ],
)
def test_a_faulty_answer_names_its_plugin(answer, said):
    class Faulty(stating()):
        def need(self, study, investments, tell):
            return answer()

    with pytest.raises(gridstow.PluginError, match=f"plugin stated .*{said}"):
        gridstow.need(study(Faulty))


@pytest.mark.parametrize("name", ["need.json", "need.csv", "need.html"])
def test_a_file_of_the_users_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(gridstow.InputError, match=name):
        gridstow.need(study(stating())).write(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_the_figures_outlast_a_page_that_cannot_be_made(tmp_path):
    gridstow.need(study(stating())).write(tmp_path)
    need = gridstow.need(study(stating(constraint(by_month_and_hour={"share": [[1]]}))))
    with pytest.raises(gridstow.GridstowError, match=r"need\.html could not be made"):
        need.write(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"need.json", "need.csv"}


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    named = constraint("=1+1", relief_bus="1e3", outage={"name": "@Süd"})
    gridstow.need(study(stating(named))).write(tmp_path)
    row = rows(tmp_path / "need.csv")[0]
    assert (row["place"], row["relief_bus"], row["outage"]) == ("'=1+1", "'1e3", "'@Süd")


@pytest.mark.parametrize("run", [gridstow.plan, lambda each: gridstow.evaluate(each, [])])
def test_only_the_need_runs_without_storage_or_a_tariff(run):
    for tables, missing in [
        ({}, ["tariff", "storage"]),
        ({"tariff": support.TARIFF}, ["storage"]),
        ({"storage": support.STORAGE}, ["tariff"]),
    ]:
        with pytest.raises(gridstow.InputError) as refused:
            run(study(**tables))
        assert re.findall(r"(\w+) is missing", str(refused.value)) == missing


def test_such_a_study_can_be_completed():
    priced = study().with_settings({f"tariff.{key}": v for key, v in support.TARIFF.items()})
    assert gridstow.plan(priced.with_plugins(capacitors=CAPACITORS)).net_benefit == 0
