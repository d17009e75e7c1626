"""A constraint that states a need which is written by hand, as an outsider's plugin would."""

from typing import Any

import attrs
import numpy as np

import gridstow
import support


def constraint(place="line 0", **changes):
    """A load of 1,000 kW in four evening hours grows by 100 kW a year; the line carries 1,150."""
    evening = np.isin(np.arange(24), [17, 18, 19, 20])
    years = [
        {"year": year, "worst": (1000 + 100 * year) / 1150, "limit": 1.0}
        | {"date": "2021-01-01", "hour": 17, "hours": 1460, "days": 365, "longest_hours": 4}
        | {"peak_kw": kw, "worst_day_kwh": 4 * kw, "energy_kwh": 1460 * kw}
        for year, kw in ((2, 50.0), (3, np.float64(150)))
    ]
    return {
        "kind": "loading",
        "place": place,
        "places": [place, "line 1"],
        "outage": None,
        "relief_bus": np.int64(2),
        "direction": "inject",
        "first_year": 2,
        "years": years,
        "buses": [0, 1, 2],
        "curve": [{"year": y, "worst": (1000 + 100 * y) / 1150, "limit": 1.0} for y in range(4)],
        "by_month_and_hour": {
            "year": 3,
            "peak_kw": np.vstack([np.tile(150.0 * evening, (11, 1)), np.full(24, np.nan)]),
            "share": np.vstack([np.tile(1.0 * evening, (11, 1)), np.full(24, np.nan)]),
        },
        "worst_day": {
            "year": 3,
            "date": "2021-01-01",
            "value": np.where(evening, 1300, 650) / 1150,
            "limit": 1.0,
            "need_kw": 150.0 * evening,
        },
    } | changes


def without_relief(kind="min_voltage", place="bus 3", worst=0.9, **changes):
    """No active power relieves it."""
    made = constraint(place, kind=kind, places=[place], **changes)
    nothing = dict.fromkeys(("peak_kw", "worst_day_kwh", "energy_kwh"))
    values = {"worst": worst, "limit": worst and 0.95}
    by_month = made["by_month_and_hour"]
    return made | {
        "years": [each | nothing | values for each in made["years"]],
        "curve": [each | values for each in made["curve"]],
        "by_month_and_hour": by_month | {"peak_kw": np.where(by_month["share"], np.nan, 0)},
        "worst_day": made["worst_day"]
        | {"value": [worst] * 24, "limit": values["limit"], "need_kw": [None] * 24},
    }


def collapse():
    return without_relief(
        "collapse", "the network", None, relief_bus=None, direction=None, buses=[]
    )


def outage(line):
    name = f"line {line} out and switch 7 closed"
    return {"name": name, "line": line, "parallel": False, "close_lines": [], "close_switches": [7]}


def existing(place, worst=1.4, treatment="waive"):
    return {"kind": "loading", "place": place, "limit": 1.0, "worst": worst, "treatment": treatment}


def stating(*constraints, **more):
    """The class of a plugin with that answer. It keeps the investments that it was given."""

    @attrs.frozen
    class Stated(gridstow.SecurityConstraint):
        name = "stated"
        asked = []  # noqa: RUF012

        def build(self, block, model):
            pass

        def need(self, study, investments, tell) -> Any:
            tell("counting by hand")
            self.asked.append(investments)
            return {"years": [0, 1, 2, 3], "constraints": constraints} | more

    return Stated


def study(*plugins, net=None, **tables):
    """Three loads in a chain, with no storage and no tariff."""
    return gridstow.Study.from_pandapower(
        support.feeder([100] * 3) if net is None else net,
        support.days(load=1.0),
        profiles={"timezone": "UTC"},
        horizon=support.HORIZON | {"years": 4},
        plugins={f"stated_{at}": each() for at, each in enumerate(plugins)},
        **tables,
    )
