"""The table of outages: making it, its errors, and how it follows the net."""

from copy import deepcopy

import pandapower as pp
import pytest
from pandapower.toolbox import create_continuous_elements_index, nets_equal, reindex_elements

import pp_storage_opt as pso
from tests import cases
from tests.outages.rings import ring


@pytest.mark.parametrize(("arguments", "message"), [
    (("line", 9, 2), "line 9 is not in the net"),
    (("lines", 0, 2), "Did you mean 'line'"),
    (("line", 0, 0), "duration_h: expected a number above 0"),
    (("line", 0, 2, [7]), "switch 7 is not in the net"),
    (("line", 0, 2, [1]), "switch 1 is closed already"),
    (("line", 0, 2, [3], [3]), "switch 3 is to be closed and opened"),
    (("line", 0, 2, ["tie"]), "close_switches: expected a list of indices"),
])
def test_a_wrong_outage_is_refused_and_the_net_is_unchanged(arguments, message):
    before = deepcopy(net := ring())
    with pytest.raises(pso.InputError, match=message):
        pso.create_outage(net, *arguments)
    assert nets_equal(net, before) and "outage" not in net


def test_every_line_of_a_ring_is_resupplied_and_a_stub_is_named():
    net = ring()
    stub = pp.create_line(net, 2, pp.create_bus(net, 20), 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 6, 0.1)
    with pytest.warns(pso.StudyWarning, match=f"no outage: line {stub}"):
        rows = pso.create_outages(net, 3)
    assert net.outage.close_switches[rows].tolist() == [[3], [3], [3], [], [3], [3]]


def three_windings(standing_by):
    """The second transformer is behind open switches, or runs on busbars of its own behind open couplers."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110.0, 20.0, 10.0, 20.0, 10.0])
    pp.create_ext_grid(net, 0)
    for mv, lv in ((1, 2), (1, 2) if standing_by else (3, 4)):
        pp.create_transformer3w(net, 0, mv, lv, "63/25/38 MVA 110/20/10 kV")
    for bus in (1, 2):
        pp.create_switch(net, bus, *((1, "t3") if standing_by else (bus + 2, "b")), closed=False)
    return net


@pytest.mark.parametrize("standing_by", [True, False])
@pytest.mark.parametrize(("loaded", "closing"), [([1], [0]), ([2], [1]), ([1, 2], [0, 1])])
def test_each_loaded_winding_is_resupplied(standing_by, loaded, closing):
    net = three_windings(standing_by)
    pp.create_loads(net, loaded, 5.0)
    pso.create_outages(net, 2)
    assert net.outage.close_switches.tolist() == [closing, []]
    assert pso.check_study(net).broken.empty


@pytest.mark.slow
def test_the_best_tie_of_a_simbench_feeder():
    net, _ = cases.simbench_day("1-MV-semiurb--2-sw", 2671 // 96)
    pso.create_outages(net, 4)
    assert net.outage.query("element == 'line' and element_index == 0").close_switches.item() == [239]
    grid = deepcopy(cases.simbench_net("1-MV-semiurb--2-sw"))
    for outage in net.outage.itertuples():
        grid.switch["closed"] = net.switch.closed | net.switch.index.isin(outage.close_switches)
        grid[outage.element].loc[outage.element_index, "in_service"] = False
        assert not pp.topology.unsupplied_buses(grid) & set(grid.load.bus)
        grid[outage.element].loc[outage.element_index, "in_service"] = True


@pytest.mark.slow
@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_outages_follow_their_elements_and_switches_through_a_file(name, tmp_path):
    net = ring([1] * 5)
    pso.create_outage(net, "line", 1, 2, close_switches=3, open_switches=[1])
    reindex_elements(net, "switch", lookup=dict(enumerate(range(15, 9, -1))))
    reindex_elements(net, "line", lookup=dict(enumerate(range(20, 26))))
    (pp.to_json if name.endswith("json") else pp.to_excel)(net, tmp_path / name)
    net = pso.read_grid(tmp_path / name)
    assert pso.place(net).validation.outages.element_index.tolist() == [21]
    assert net.outage.loc[0, ["close_switches", "open_switches"]].tolist() == [[12], [14]]
    create_continuous_elements_index(net)
    assert pso.validate(net).ok
    net.switch = net.switch[net.switch.closed]
    with pytest.raises(pso.InputError, match="outage, row 0, column switch: switch 12 is not in the net any more"):
        pso.place(net)


@pytest.mark.parametrize(("change", "reason"), [
    ({"method": "decomposed"}, "planned in one model"), ({"committable": True}, "committable units"),
])
def test_what_outages_do_not_go_with_is_refused(change, reason):
    net, options = cases.firm_substation()
    if change.pop("committable", False):
        pp.create_sgen(net, 1, 1, max_p_mw=1, controllable=True, committable=True)
    with pytest.raises(pso.InputError, match=reason):
        pso.place(net, **options, **change)
