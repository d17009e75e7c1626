"""The need on a stock SimBench grid, injected in pandapower itself."""

import copy

import pandapower as pp
import pandas as pd
import pytest
import tomli_w

import gridstow
import support

simbench = pytest.importorskip("simbench")
CODE = "1-MV-rural--2-sw"


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::simbench")
def test_the_peak_at_the_relief_bus_brings_the_places_to_their_limit(tmp_path):
    tables = {"network": {"simbench": CODE}, "horizon": support.HORIZON}
    (tmp_path / "study.toml").write_text(tomli_w.dumps(tables))
    constraints = gridstow.need(gridstow.load_study(tmp_path / "study.toml")).constraints
    assert constraints
    stock = simbench.get_simbench_net(CODE)
    powers = simbench.get_absolute_values(stock, profiles_instead_of_study_cases=True)
    time = pd.to_datetime(stock.profiles["load"]["time"], dayfirst=True)
    for each in constraints:
        (year,), net = each["years"], copy.deepcopy(stock)
        in_hour = time.dt.floor("h") == pd.Timestamp(year["date"]).replace(hour=year["hour"])
        for (table, column), values in powers.items():
            if len(net[table]):
                net[table][column] = values[in_hour].mean()
        kw = year["peak_kw"] * (1 if each["direction"] == "inject" else -1)
        pp.create_sgen(net, each["relief_bus"], kw / 1000)
        pp.runpp(net, numba=False)
        found = [
            net.res_bus.at[int(index), "vm_pu"]
            if table == "bus"
            else net[f"res_{table}"].at[int(index), "loading_percent"] / 100
            for table, index in map(str.split, each["places"])
        ]
        worst = min(found) if each["kind"] == "min_voltage" else max(found)
        assert worst == pytest.approx(year["limit"], abs=2e-5)
