"""Controllers are read as ``run_timeseries`` reads them, and warned of only where the plan does not follow them."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_storage_opt as pso
from tests.study.nets import two_buses

pytestmark = pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")


class Doubled(DFData):
    def get_time_step_value(self, time_step, profile_name, scale_factor=1.0):
        return 2 * super().get_time_step_value(time_step, profile_name, scale_factor)


class OwnStep(ConstControl):
    def time_step(self, net, time):
        net.load["p_mw"] = 0.1


def control(net, values, steps=None, load=0, source=DFData, kind=ConstControl, variable="p_mw", **options):
    kind(net, "load", variable, [load], ["site"], source(pd.DataFrame({"site": values}, steps, dtype=float)), **options)


def two_loads():
    net = two_buses(prices=())
    pp.create_load(net, 1, 0.5)
    return net


def crossed(net, **options):
    data = DFData(pd.DataFrame({"a": [1.0, 2, 3], "b": [0.1, 0.2, 0.3]}))
    ConstControl(net, "load", "p_mw", data_source=data, **options)


FORMS = {
    "row labels": lambda net: control(net, [3, 1, 2], [2, 0, 1]),
    "labels in two orders": lambda net: (control(net, [3, 1, 2], [2, 0, 1]), control(net, [5, 4, 6], [1, 0, 2], 1)),
    "order": lambda net: (control(net, [1, 2, 3], order=5), control(net, [4, 4, 4], order=0)),
    "level before order": lambda net: (control(net, [1, 2, 3], level=1), control(net, [4, 4, 4], order=9, level=0)),
    "several levels": lambda net: (control(net, [1, 2, 3], level=[0, 2]), control(net, [4, 4, 4], level=1)),
    "out of service": lambda net: (control(net, [1, 2, 3]), control(net, [4, 4, 4], in_service=False)),
    "scale factor": lambda net: control(net, [1, 2, 3], scale_factor=0.5),
    "own data source": lambda net: control(net, [1, 2, 3], source=Doubled, scale_factor=0.25),
    "scaling and power": lambda net: (control(net, [1, 2, 3]), control(net, [1, 0.5, 0.1], variable="scaling")),
    "crossed names": lambda net: crossed(net, element_index=[1, 0], profile_name=["a", "b"]),
    "one name for all": lambda net: crossed(net, element_index=net.load.index, profile_name="b"),
    "scalars": lambda net: crossed(net, element_index=1, profile_name="a"),
    "overwritten in part": lambda net: (
        crossed(net, element_index=[0, 1], profile_name=["a", "b"]), control(net, [4, 4, 4], order=1)
    ),
    "no data source": lambda net: (control(net, [1, 2, 3]), ConstControl(net, "load", "p_mw", [1])),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_plan_follows_run_timeseries_without_a_warning(form):
    net = two_loads()
    FORMS[form](net)
    plain = deepcopy(net)
    writer = OutputWriter(plain, output_path=None, log_variables=[("res_load", "p_mw")])
    run_timeseries(plain, range(3), verbose=False, numba=False)
    pso.profiles_from_controllers(net)
    plan = pso.place(net, formulation="dc")
    found, expected = plan.schedule["load", "p_mw"], writer.output["res_load.p_mw"]
    np.testing.assert_allclose(found, expected[found.columns])
    np.testing.assert_allclose(plan.validation.slack_p_mw.sum(axis=1), expected.sum(axis=1), rtol=1e-3)
    assert plan.notes == []


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["json", "xlsx"])
@pytest.mark.parametrize("form", ["row labels", "several levels", "crossed names"])
def test_saved_controllers_are_read_alike(form, suffix, tmp_path):
    net = two_loads()
    FORMS[form](net)
    (pp.to_json if suffix == "json" else pp.to_excel)(net, str(path := tmp_path / f"net.{suffix}"))
    loaded = pso.read_grid(path)
    assert pso.profiles_from_controllers(loaded) == pso.profiles_from_controllers(net)
    found, expected = (pso.place(each, formulation="dc").schedule["load", "p_mw"] for each in (loaded, net))
    np.testing.assert_allclose(found, expected)
    assert loaded.controller.level.tolist() == net.controller.level.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("steps", "expected"), [(None, [1, 2, 3, 5]), ("1h", [1.5, 4])])
def test_dated_data_are_laid_on_the_steps(steps, expected):
    net = two_loads()
    control(net, [5, 3, 2, 1], pd.date_range("2030-01-01", periods=4, freq="30min")[::-1])
    if steps:
        pso.set_time_steps(net, pd.date_range("2030-01-01", periods=2, freq=steps))
    pso.profiles_from_controllers(net)
    assert pso.place(net, formulation="dc").schedule["load", "p_mw"][0].tolist() == expected


QUARTERS = pd.date_range("2030-01-01", periods=3, freq="15min")


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels", [QUARTERS, QUARTERS.tz_localize("Europe/Berlin"), QUARTERS.astype(str), QUARTERS.to_period()],
    ids=["stamps", "zone", "text", "periods"],
)
def test_dates_survive_saving(labels):
    net = two_loads()
    control(net, [1 / 3, 2, 3], labels)
    saved_before = pp.from_json_string(pp.to_json(net))
    for each in (net, saved_before):
        pso.profiles_from_controllers(each)
        assert each.time_step.duration_h.tolist() == [0.25] * 3
    assert pso.place(pp.from_json_string(pp.to_json(net)), formulation="dc").notes == []


@pytest.mark.slow
def test_a_net_as_made_for_run_timeseries_is_told_what_to_call():
    net = two_loads()
    control(net, [1, 2, 3])
    ConstControl(net, "line", "length_km", 0, "km", DFData(pd.DataFrame({"km": [1.0, 2, 3]})))
    with pytest.warns(pso.StudyWarning):
        notes = sorted(pso.place(net, formulation="dc").notes)
    assert ["profiles_from_controllers" in note for note in notes] == [True, False]


@pytest.mark.parametrize(("steps", "message"), [([0, 1, 1], "step 1 twice"), ([1, 2, 3], "differ in their steps")])
def test_labels_that_do_not_fit_are_refused(steps, message):
    net = two_loads()
    control(net, [1, 2, 3])
    control(net, [1, 2, 3], steps, load=1)
    with pytest.raises(pso.InputError, match=f"controller, row 1: .*{message}"):
        pso.profiles_from_controllers(net)
    assert "time_step" not in net and "profile_link" not in net


def change_the_data(net):
    net.controller.object[0].data_source.df.loc[1] = 9.0


@pytest.mark.slow
@pytest.mark.parametrize(("change", "message"), [
    (change_the_data, "controller 0 .*data differ"),
    (lambda net: pso.create_profile(net, "load", "p_mw", [1, 1, 1], 0), "controller 0 .*data differ"),
    (lambda net: control(net, [1, 2, 3], load=1), "controller 1 .*not run.*profiles_from_controllers"),
    (pso.drop_profiles, "controller 0 .*not run"),
])
def test_a_controller_that_the_plan_does_not_follow_is_named(change, message):
    net = two_loads()
    control(net, [1, 2, 3])
    pso.profiles_from_controllers(net)
    change(net)
    with pytest.warns(pso.StudyWarning, match=message):
        assert len(pso.place(net, formulation="dc").notes) == 1


@pytest.mark.slow
def test_data_that_an_option_clips_are_still_followed():
    net = two_loads()
    ConstControl(net, "sgen", "p_mw", pp.create_sgen(net, 1, 0, max_p_mw=0.4), 0, DFData(pd.DataFrame([0.2, 0.8])))
    pp.set_user_pf_options(net, enforce_p_lims=True)
    pso.profiles_from_controllers(net)
    assert not any("controller" in note for note in pso.place(net, formulation="dc").notes)


@pytest.mark.slow
def test_a_subclass_with_its_own_step_is_not_taken_for_its_data():
    net = two_loads()
    control(net, [1, 2, 3])
    control(net, [1, 2, 3], load=1, kind=OwnStep)
    assert pso.profiles_from_controllers(net) == [0]
    with pytest.warns(pso.StudyWarning, match=r"controller 1 \(OwnStep\).*not run"):
        pso.place(net, formulation="dc")
