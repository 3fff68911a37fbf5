from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.tables.candidates import read_candidate_table
from pp_storage_opt.tables.demand_response import read_demand_response
from pp_storage_opt.tables.profiles import read_profile_values
from pp_storage_opt.tables.time_steps import read_time_steps
from scripts.table_docs import PAGE, current_page


@pytest.fixture(scope="module")
def original():
    net = pn.case9()
    pso.set_time_steps(net, pd.date_range("2030-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin"))
    pso.create_profile(net, "load", "scaling", [1, 0.5, 0.25, 1])
    pso.set_price(net, [10, 20, -5, 0], 3)
    pso.create_storage_std_type(net, "own", charge_efficiency=0.8)
    pso.create_storage_candidates(net, [3, 4], "own", max_e_mwh=[1, None])
    pso.create_demand_response(net, [0], 10)
    return net


@pytest.fixture
def net(original):
    return deepcopy(original)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), [("json", "a.json"), ("excel", "a.xlsx"), ("pickle", "a.p")])
def test_round_trip(original, net, tmp_path, kind, name):
    getattr(pp, f"to_{kind}")(net, str(tmp_path / name))
    loaded = getattr(pp, f"from_{kind}")(str(tmp_path / name))
    for read in (read_time_steps, read_candidate_table, read_demand_response, pso.available_storage_std_types):
        pd.testing.assert_frame_equal(read(loaded), read(original))
    for key, values in read_profile_values(original, 4).items():
        pd.testing.assert_frame_equal(read_profile_values(loaded, 4)[key], values)


@pytest.mark.parametrize(("call", "message"), [
    (lambda net: pso.create_storage_candidate(net, 99), "bus 99 is not in the net"),
    (lambda net: pso.create_storage_candidate(net, 1, charge_efficiency=95), "a fraction"),
    (lambda net: pso.create_storage_candidate(net, 1, min_size_mwh=2, max_e_mwh=1), "is above"),
    (lambda net: pso.create_storage_candidate(net, 1, "liion"), "Did you mean 'li_ion'"),
    (lambda net: pso.create_profile(net, "load", "p_mw", [1, 2]), "has length 2"),
    (lambda net: pso.create_profile(net, "load", "p_mw", [1, np.nan, 1, 1]), "NaN at step 1"),
    (lambda net: pso.create_demand_response(net, [0], 5), "already has"),
    (lambda net: pso.set_time_steps(net, 3, period=[0, 1, 0]), "must follow each other"),
])
def test_bad_input_changes_nothing(original, net, call, message):
    with pytest.raises(pso.InputError, match=message):
        call(net)
    for table in ("time_step", "profile_link", "profile_value", "storage_candidate", "demand_response"):
        pd.testing.assert_frame_equal(net[table], original[table])


@pytest.mark.parametrize(("column", "cell"), [("bus", 99), ("max_e_mwh", "big"), ("max_soc_percent", 101)])
def test_hand_edits_are_checked(net, column, cell):
    net.storage_candidate[column] = [net.storage_candidate[column][0], cell]
    with pytest.raises(pso.InputError, match=f"row 1, column {column}"):
        read_candidate_table(net)


def test_columns_override_the_standard_type(net):
    row = pso.create_storage_candidate(net, 1, "own", discharge_efficiency=0.7)
    assert net.storage_candidate.loc[row, ["charge_efficiency", "discharge_efficiency"]].tolist() == [0.8, 0.7]


def test_wind_curve(net):
    pso.create_wind_profile(net, pp.create_sgen(net, 1, 2), [2, 7.5, 20, 26])
    assert read_profile_values(net, 4)["sgen", "p_mw"][0].tolist() == pytest.approx([0, 1, 2, 0])


@pytest.mark.slow
def test_simbench_profiles_equal_its_absolute_values():
    simbench = pytest.importorskip("simbench")
    net = pso.read_grid("simbench:1-LV-rural1--2-sw")
    expected = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    pso.set_simbench_profiles(net, [140])
    profiles = read_profile_values(net, 96)
    assert set(profiles) == {key for key, values in expected.items() if values.size}
    for key, values in profiles.items():
        np.testing.assert_allclose(values, expected[key].iloc[96 * 140:96 * 141])


def test_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == current_page()
