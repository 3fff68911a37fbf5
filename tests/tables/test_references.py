"""A study and its plan follow their elements through pandapower's toolbox, or an error says why they cannot."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from pandapower import toolbox
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_storage_opt as pso
from pp_storage_opt.tables.anchors import ID

_EMPTY = pp.create_empty_network(add_stdtypes=False)


def feeder(letter="B", first=1):
    """Four buses in a row. Every element is named for its bus."""
    net = deepcopy(_EMPTY)
    for k in range(4):
        pp.create_bus(net, 20.0, index=first + k, name=f"{letter}{k + 1}")
    pp.create_ext_grid(net, first, name=f"{letter}1")
    for k, p_mw in enumerate((1, 0.1, 3)):
        own = {"index": first + k, "name": f"{letter}{k + 2}"}
        pp.create_line_from_parameters(net, first + k, first + k + 1, 1, 0.3, 0.3, 0, 1, **own)
        pp.create_load(net, first + k + 1, p_mw, **own)
    return net


@pytest.fixture(scope="module")
def original():
    net = feeder()
    pso.set_time_steps(net, 2)
    pso.set_price(net, [20, 200])
    pso.create_profile(net, "load", "scaling", [1, 0.1], 1)
    pso.create_demand_response(net, [2], 50)
    pso.create_storage_candidate(net, 2, std_type="li_ion", max_e_mwh=1)
    return net


@pytest.fixture(scope="module")
def solved(original):
    net = deepcopy(original)
    return net, pso.place(net)


@pytest.fixture
def net(original):
    return deepcopy(original)


@pytest.fixture
def planned(solved):
    return deepcopy(solved[0])


def meant(net, lost="raise"):
    """By name, the buses of the candidates, the loads with a profile, and those with demand response."""
    pso.relink(net, lost)
    profiled = net.profile_link.query("element == 'load'").element_index
    named = net.bus.name[net.storage_candidate.bus], net.load.name[profiled], net.load.name[net.demand_response.load]
    return tuple(map(" ".join, named))


AS_CREATED = "B2", "B2", "B3"


def merge(first, second):
    return toolbox.merge_nets(first, second, validate=False, std_prio_on_net1=True)


def without_loads(letter):
    net = feeder(letter, 0)
    net.load["p_mw"] = 0.0
    return net


CHANGES = {
    "buses": toolbox.create_continuous_bus_index,
    "elements": toolbox.create_continuous_elements_index,
    "merged": lambda net: merge(without_loads("X"), net),
}


def changed(net, change):
    return result if isinstance(result := CHANGES[change](net), pp.pandapowerNet) else net


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_reindexing_changes_no_plan(net, change):
    net = changed(net, change)
    plan = pso.place(net)
    assert plan.objective == pytest.approx(553.68, abs=0.01)
    assert net.bus.name[plan.sites.bus].tolist() == net.bus.name[net.storage_candidate.bus].tolist() == ["B2"]
    assert "storage_candidate: its rows have followed their elements to new indices." in plan.notes
    assert pso.validate(net).ok


@pytest.mark.parametrize("seed", range(5))
def test_any_order_of_reindexing_saving_and_creating(net, seed):
    rng, sites = np.random.default_rng(seed), ["B2"]
    for step in rng.choice(["bus", "load", "create", "profile", "save", "relink"], 12, p=[.3, .3, .15, .1, .05, .1]):
        if step in ("bus", "load"):
            toolbox.reindex_elements(net, step, rng.permutation(6)[:len(net[step])].tolist())
        elif step == "create":
            sites.append(net.bus.name[bus := rng.choice(net.bus.index)])
            pso.create_storage_candidate(net, bus)
        elif step == "profile":  # replaces the load's earlier one
            pso.create_profile(net, "load", "scaling", rng.random(2), net.load.index[net.load.name == "B2"])
        elif step == "save":
            net = pp.from_json_string(pp.to_json(net))
        else:
            pso.relink(net)
    assert meant(net) == (" ".join(sites), "B2", "B3")


@pytest.mark.slow
def test_references_survive_excel(net, tmp_path):
    toolbox.create_continuous_elements_index(net)
    pp.create_load(net, 0, 1.0)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert meant(pp.from_excel(str(tmp_path / "net.xlsx"))) == AS_CREATED


def test_the_same_script_writes_the_same_ids(original):
    net = feeder()
    pso.create_storage_candidate(net, 3)
    assert net.bus[ID].tolist() == original.bus[ID].tolist()


@pytest.mark.slow
def test_stored_plan_and_its_controllers_follow(solved, planned):
    pso.create_controllers(planned)
    toolbox.reindex_buses(planned, {1: 4, 2: 3, 3: 2, 4: 1})
    toolbox.reindex_elements(planned, "load", [3, 1, 2])
    toolbox.reindex_elements(planned, "storage", [5])
    check, expected = pso.validate(planned), solved[1].validation.vm_pu.to_numpy()
    assert check.ok and check.exact
    writer = OutputWriter(planned, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(planned, range(2), verbose=False, numba=False)
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"][[4, 3, 2, 1]], expected, atol=1e-8)
    pso.relink(planned)
    assert planned.res_storage_candidate.storage.tolist() == [5]
    assert planned.res_storage_schedule["load.p_mw.1"].equals(solved[0].res_storage_schedule["load.p_mw.2"])


@pytest.mark.slow
def test_plan_does_not_pass_to_an_element_that_takes_the_index(planned):
    pso.create_controllers(planned)
    toolbox.drop_elements(planned, "storage", [0])
    pp.create_storage(planned, 4, 0, 1, index=0)
    with pytest.raises(pso.InputError, match=r"storage 0 is not in the net any more.*Call place again"):
        pso.validate(planned)
    with pytest.raises(pso.InputError, match="create_controllers again"):
        run_timeseries(planned, range(2), verbose=False, numba=False)
    assert len(pso.place(planned).sites) == 1


@pytest.mark.slow
def test_profiles_of_an_earlier_plans_units_go_with_them(planned):
    pso.create_profile(planned, "storage", "in_service", [True, False])
    pso.place(planned)
    assert "storage" not in set(planned.profile_link.element)


def drop_and_reindex(net):
    toolbox.drop_elements(net, "load", [1])
    toolbox.create_continuous_elements_index(net, start=1)


def drop_and_create(net):
    toolbox.drop_elements(net, "load", [2])
    pso.create_profile(net, "load", "q_mvar", 0.0, pp.create_load(net, 3, 0.1, index=2, name="B3"))


def drop_inactive(net):
    net.load.loc[2, "in_service"] = False
    toolbox.drop_inactive_elements(net)


@pytest.mark.parametrize(("change", "message", "left"), [
    (drop_and_reindex, "profile_link, row 2.*load 1 is not in the net any more.*another now has", ("B2", "", "B3")),
    (drop_and_create, "demand_response, row 0.*load 2 is not in the net any more", ("B2", "B2 B3", "")),
    (drop_inactive, "demand_response, row 0", ("B2", "B2", "")),
    (lambda net: toolbox.fuse_buses(net, 3, [2]), "storage_candidate, row 0.*bus 2.*fused", ("", "B2", "B3")),
    (lambda net: toolbox.replace_pq_elmtype(net, "load", "sgen", [1]), "load 1.*replaced", ("B2", "", "B3")),
    (lambda net: toolbox.replace_ext_grid_by_gen(net, slack=True), "ext_grid 0.*2 rows", AS_CREATED),
])
def test_lost_element_is_named_and_can_be_dropped(net, change, message, left):
    change(net)
    with pytest.raises(pso.InputError, match=f"{message}.*lost='drop'"):
        pso.place(net)
    assert meant(net, "drop") == left


def test_row_can_be_given_to_the_successor(net):
    toolbox.fuse_buses(net, 3, [2])
    net.storage_candidate["bus"] = 3
    toolbox.drop_elements(net, "load", [2])
    pp.create_load(net, 3, 0.1, index=2, name="New")
    assert meant(net, "keep") == meant(net) == ("B3", "B2", "New")


def test_lost_candidate_may_stay_while_it_is_out_of_service(net):
    toolbox.fuse_buses(net, 3, [2])
    toolbox.create_continuous_bus_index(net, start=1)
    net.storage_candidate["in_service"] = False
    pso.relink(net)
    net.storage_candidate["in_service"] = True
    with pytest.raises(pso.InputError, match="bus 2 is not in the net any more"):
        pso.place(net)


def test_indices_set_by_hand(net):
    net.storage_candidate["bus"] = 4
    assert meant(net)[0] == "B4"
    lookup = toolbox.create_continuous_bus_index(net)
    net.storage_candidate["bus"] = net.storage_candidate.bus.map(lookup)
    assert meant(net)[0] == "B4"
    net.storage_candidate["bus"] = 1
    toolbox.create_continuous_bus_index(net, start=1)
    with pytest.raises(pso.InputError, match="before or after a reindexing"):
        pso.place(net)
    assert meant(net, "keep")[0] == "B1"


def test_copied_row_does_not_take_the_references(net):
    net.load.loc[4] = net.load.loc[1]
    net.load.loc[4, "name"] = "Copy"
    reindexed = deepcopy(net)
    pso.create_demand_response(net, [4], 10)
    assert meant(net) == ("B2", "B2", "B3 Copy")
    toolbox.reindex_elements(reindexed, "load", [2, 3, 4, 1])
    with pytest.raises(pso.InputError, match=r"load 1 was copied.*2 and 1"):
        pso.relink(reindexed)


def test_tables_can_be_taken_to_a_fresh_copy_of_the_grid(original):
    net = feeder()
    net.update({name: original[name] for name in ("storage_candidate", "profile_link", "demand_response")})
    assert meant(net) == AS_CREATED


@pytest.mark.slow
def test_selecting_a_part(net):
    part = toolbox.select_subnet(net, [1, 2, 3])
    with pytest.raises(pso.InputError, match="keep_everything_else=True"):
        pso.place(part)
    pso.relink(part, "drop")
    assert pso.place(part).sites.empty
    assert meant(toolbox.select_subnet(net, [1, 2, 3], keep_everything_else=True)) == AS_CREATED
    assert meant(toolbox.select_subnet(net, [1, 2], keep_everything_else=True), "drop") == ("B2", "B2", "")


@pytest.mark.slow
def test_merging_two_studies(net):
    other = feeder("X")
    pso.create_storage_candidate(other, 4)
    assert meant(merge(other, net)) == ("X4 B2", "B2", "B3")
    pso.set_time_steps(other, 2)
    both = merge(other, net)
    with pytest.raises(pso.InputError, match="time steps and profiles of two studies"):
        pso.place(both)
    pso.set_time_steps(both, 2)
    assert meant(both) == ("X4 B2", "B2", "B3")


def test_merging_two_studies_of_one_grid():
    first, second = feeder(), feeder()
    pso.create_storage_candidate(first, 2)
    pso.create_storage_candidate(second, 3)
    with pytest.raises(pso.InputError, match="merged with its like"):
        pso.place(merge(first, second))


def test_merging_two_plans(solved):
    with pytest.raises(pso.InputError, match="plans of two nets"):
        pso.validate(merge(solved[0], solved[0]))


@pytest.mark.slow
def test_net_of_format_1_is_anchored_when_it_is_opened():
    path = Path(__file__).parents[1] / "compatibility" / "format_1" / "net.json"
    net = pso.read_grid(path)
    toolbox.create_continuous_elements_index(net)
    check = pso.validate(net)
    assert check.ok and check.exact
    assert any("taken as they stand" in note for note in pso.check_study(pp.from_json(str(path))).notes)


def test_merged_plants(net):
    pp.create_sgens(net, [2, 2], 0.1)
    pso.create_profile(net, "sgen", "p_mw", [0.1, 0], 0)
    both = deepcopy(net)
    toolbox.merge_same_bus_generation_plants(net)
    assert any(note.startswith("sgen 0 was merged with other plants") for note in pso.check_study(net).notes)
    pso.create_profile(both, "sgen", "p_mw", [0.1, 0], 1)
    toolbox.merge_same_bus_generation_plants(both)
    with pytest.raises(pso.InputError, match="sgen 1 is not in the net any more"):
        pso.place(both)


@pytest.mark.slow
def test_dc_grid_follows():
    net = deepcopy(_EMPTY)
    for name in "AB":
        pp.create_bus_dc(net, 1.0, name=name)
    pp.create_source_dc(net, 0)
    pp.create_line_dc_from_parameters(net, 0, 1, 1, 0.01, 1)
    pp.create_load_dc(net, 1, 0.1, index=1)
    pso.set_time_steps(net, 2)
    pso.set_price(net, [20, 200])
    pso.create_demand_response(net, [1], 50)
    toolbox.reindex_elements(net, "load_dc", [7])
    assert pso.place(net).schedule["load_dc", "p_dc_mw"][7].tolist() == pytest.approx([0.15, 0.05], abs=1e-5)
    toolbox.reindex_elements(net, "load_dc", [3])
    assert pso.validate(net).ok


@pytest.mark.slow
def test_sweep_follows(net):
    toolbox.create_continuous_bus_index(net)
    assert pso.sweep(net, "cost_factor", [1], workers=1).table.buses.tolist() == ["1"]


def test_failed_reading_leaves_no_ids(tmp_path):
    net = feeder()
    (tmp_path / "sites.csv").write_text("bus,charge_efficiency\nB2,0.9\nB3,-1\n")
    with pytest.raises(pso.InputError):
        pso.read_candidates(net, tmp_path / "sites.csv")
    assert ID not in net.bus


def test_wrong_arguments(net):
    with pytest.raises(pso.InputError, match="expected one of raise, drop, keep"):
        pso.relink(net, "ignore")
    with pytest.raises(pso.InputError, match="expected a pandapower net"):
        pso.relink(net.bus)
