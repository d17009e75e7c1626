"""Only a bound on an exact model is called proven."""

import json

import pytest

import gridstow
import support
from gridstow.report import summary

BANKS = {"module_kvar": 100, "max_kvar_per_site": 100, "cost_per_kvar": 1}


def study(plugins, load_kw=500):
    net = support.feeder([load_kw], r_ohm=0.01, x_ohm=0.01, max_i_ka=0.12)
    return support.study(net, plugins={"arbitrage": {}} | plugins)


@pytest.mark.parametrize(
    ("plugins", "kind"),
    [
        ({"loss": {}}, "proven"),
        ({"grid_limits": {}}, "proven"),  # no limit binds
        ({"loss": {"model": "ac"}}, "estimated"),
        ({"capacitors": BANKS}, "estimated"),
    ],
)
def test_the_kind_is_stored_and_worded(plugins, kind, tmp_path):
    gridstow.plan(study(plugins)).write(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["bound_kind"] == kind
    assert ("proven" in summary.proof(gridstow.load_result(tmp_path))) == (kind == "proven")


def test_tangents_do_not_prove_that_there_is_no_plan():
    with pytest.raises(gridstow.InfeasibleError, match=r"^No plan was found that meets"):
        gridstow.plan(study({"grid_limits": {}}, load_kw=3000))


def test_an_earlier_result_with_options_opens_as_an_estimate(tmp_path):
    gridstow.plan(study({"capacitors": BANKS})).write(tmp_path)
    document = json.loads((tmp_path / "result.json").read_text())
    del document["bound_kind"]
    (tmp_path / "result.json").write_text(json.dumps(document))
    assert gridstow.load_result(tmp_path).bound_kind == "estimated"
