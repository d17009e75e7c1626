"""A stock SimBench grid loads without a warning, and the same data as the user's own does not."""

import pandapower as pp
import pandas as pd
import pytest
import tomli_w

import gridstow
import support
from gridstow.readers.pandapower import simbench

TABLES = {
    "horizon": support.HORIZON | {"years": 2, "load_growth": 0.02},
    "tariff": support.TARIFF,
    "storage": support.STORAGE,
}
BLANK = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1, "max_i_ka": 0.4, "c_nf_per_km": None}
BLANK |= {"voltage_rating": None}


def like_simbench():
    """Line 0 is at 10 kV and line 1 at 0.4 kV."""
    net = support.feeder([100])
    low, end = pp.create_buses(net, 2, 0.4)
    pp.create_transformer(net, 1, low, "0.25 MVA 10/0.4 kV", tap_pos=1)
    net.trafo["tap_changer_type"] = None
    pp.create_line_from_parameters(net, low, end, 0.01, 0.1, 0.1, 0, 1)
    pp.create_storage(net, low, -0.6, 1, profile="home")
    pp.create_sgen(net, 1, 0, profile="spare")
    time = pd.date_range("2016", periods=8784, freq="h", tz="Europe/Berlin")
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "load_pload": 0.5}),
        "renewables": pd.DataFrame({"time": time, "spare": 0.5}),
        "storage": pd.DataFrame({"time": time, "home": 0.1}),
    }
    return net


@pytest.fixture
def stock(tmp_path):
    def load(code, **tables):
        text = tomli_w.dumps({"format": 1, "network": {"simbench": code}} | TABLES | tables)
        (tmp_path / "study.toml").write_text(text)
        return gridstow.load_study(tmp_path / "study.toml")

    return load


def said(sentences, *words):
    return [sum(word in each for each in sentences) for word in words]


def test_what_is_a_warning_for_the_users_network_is_a_notice_for_a_stock_grid(stock, monkeypatch):
    monkeypatch.setattr(simbench, "load", lambda code: like_simbench())
    facts = ("ignores tap_pos", "grows with load_growth", "no effect")
    study = stock("any")
    assert study.warnings == ()
    assert said(study.notices, *facts, "timezone") == [1, 1, 1, 0]
    own = gridstow.Study.from_pandapower(like_simbench(), **TABLES)
    assert said(own.warnings, *facts, "of its rating", "existing storage") == [1] * 5
    assert said(own.notices, "timezone") == [0]


def test_a_stock_series_that_the_user_changes_is_doubted(stock, monkeypatch):
    monkeypatch.setattr(simbench, "load", lambda code: like_simbench())
    (warning,) = stock("any", profiles={"series": {"load_pload": {"scale": 100}}}).warnings
    assert '"load_pload" reaches 50' in warning
    assert said(stock("any", profiles={"scale": 100}).warnings, '"load_pload" reaches 50') == [1]


@pytest.mark.parametrize(
    ("std_type", "lines"),
    [
        ("NAYY 4x240SE 0.6/1kV", {1}),  # by its name
        ("NA2XS2Y 1x50 RM/25 12/20 kV", {0}),
        ("15-AL1/3-ST1A 20.0", {0}),
        ("NAYY 4x150 SE", {1}),  # by pandapower's type of that name
        ("in use", {0}),
        ("unused", {0, 1}),
    ],
)
def test_a_type_whose_class_is_blank_is_offered_at_its_voltage(std_type, lines):
    net = like_simbench()
    net.std_types["line"][std_type] = BLANK
    net.line.loc[0, "std_type"] = "in use"
    plugins = {"reinforcement": {"lines": [{"name": "a", "std_type": std_type, "cost_per_km": 1}]}}
    study = gridstow.Study.from_pandapower(net, **TABLES, plugins=plugins)
    option = study.plugins["reinforcement"]
    assert {each.place["index"] for each in option.measures(study)} == lines


def test_a_real_grid_with_its_own_types(stock):
    pytest.importorskip("simbench")
    types = {
        "lines": [{"name": "a", "std_type": "NAYY 4x240SE 0.6/1kV", "cost_per_km": 1}],
        "transformers": [{"name": "b", "std_type": "0.63 MVA 20/0.4 kV Dyn5 ASEA", "cost": 1}],
    }
    study = stock("1-LV-rural1--2-sw", plugins={"reinforcement": types})
    assert (study.warnings, said(study.notices, "timezone")) == ((), [0])
    offered = {(m.kind, m.place["index"]) for m in study.plugins["reinforcement"].measures(study)}
    assert offered == {("trafo", 0), *(("line", index) for index in study.network.net.line.index)}
