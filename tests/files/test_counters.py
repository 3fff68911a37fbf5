"""A meter's counter gives the power that made it, whatever happened to the meter."""

import numpy as np
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.files.exports import lines
from tests.files.read_back import kw

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
TIME = pd.date_range("2030-06-03", periods=193, freq="15min")
POWER = 40 + 8 * np.sin(np.arange(192) / 15)
COUNT = np.r_[0, POWER.cumsum() / 4]
AT = np.arange(193)


def export(readings, header="Time,Meter reading [kWh]", order=AT):
    return lines(header, (f"{TIME[at]},{readings[at]:.4f}" for at in order))


@pytest.mark.parametrize(("readings", "said"), [
    (np.where(AT == 50, 5000 + COUNT[49] - 0.1, 5000 + COUNT), "row 52 and returns"),
    (np.where(AT == 50, 0, 5000 + COUNT), "row 52 and returns"),
    (np.where(AT % 30 == 20, 0, 5000 + COUNT), "row 22, 52, 82"),
    (np.where((AT >= 50) & (AT < 52), 0, 5000 + COUNT), "row 52, 53 and returns"),
    (np.where(AT == 50, 999_999, 5000 + COUNT), "row 52 and returns"),
    (5000 + COUNT + 25 * (AT == 50), "row 52 and returns"),
    (np.where(AT < 50, 5000 + COUNT, COUNT - COUNT[50]), "exchanged in row 52; .* neighbours"),
    (np.where(AT < 50, 5000 + COUNT, 123 + COUNT), "exchanged in row 52; .* neighbours"),
    (np.where(AT < 50, 5000 + COUNT, 80_000 + COUNT), "exchanged in row 52; .* neighbours"),
    (np.where(AT == 0, 0, 5000 + COUNT), "exchanged in row 3"),
    (np.where(AT == 192, 0, 5000 + COUNT), "exchanged in row 194"),
    ((99_500 + COUNT) % 100_000, "rolls over"),
    (COUNT - COUNT[np.maximum(AT - 1, 0) // 48 * 48], "row 51, 99, 147$"),
    (COUNT - COUNT[AT // 48 * 48], "row 50, 98, 146, 194; .* neighbours"),
])
def test_faults_of_a_counter_leave_the_power(net, saved, readings, said):
    with pytest.warns(pso.StudyWarning, match=said):
        pso.read_profiles(net, saved(export(readings)), elements=0)
    assert kw(net) == pytest.approx(POWER, abs=0.6)


@pytest.mark.parametrize("header", [
    "Time,Mühle [kWh]", "Time,Mühle\n,Zählerstand [kWh]", "Meter readings\nTime,Mühle [kWh]", "Time,Register (kWh)",
])
def test_counter_is_known_in_any_order_of_rows(net, saved, header):
    start = 50_000 if header == "Time,Mühle [kWh]" else 0
    readings = np.where(AT == 50, 0, start + COUNT)
    pso.read_profiles(net, saved(export(readings, header, np.random.default_rng(0).permutation(AT))), elements=0)
    assert kw(net) == pytest.approx(POWER, abs=0.6)


def test_counter_without_a_unit_is_a_shape_of_its_rises(net, saved):
    pso.read_profiles(net, saved(export(5000 + COUNT, "Time,Meter reading")), elements=0, peak_mw=POWER.max() / 1000)
    assert kw(net) == pytest.approx(POWER, abs=1e-3)


def test_long_failure_of_a_counter_is_a_gap(net, saved):
    path = saved(export(np.where((AT >= 50) & (AT < 60), 0, 5000 + COUNT)))
    with pytest.raises(pso.InputError, match="2.75 h of values are missing.*fill_gaps_h"):
        pso.read_profiles(net, path, elements=0)


def test_counter_that_was_stuck_keeps_its_energy(net, saved):
    with pytest.warns(pso.StudyWarning, match="times more in row 122"):
        pso.read_profiles(net, saved(export(5000 + np.where((AT > 20) & (AT < 120), COUNT[20], COUNT))), elements=0)
    assert sum(kw(net)) == pytest.approx(POWER.sum())


@pytest.mark.parametrize("length", [1, 2, 9])
def test_rare_large_load_is_no_fault(net, saved, length):
    power = np.where((AT[1:] > 50) & (AT[1:] <= 50 + length), 11, 0.1)
    pso.read_profiles(net, saved(export(5000 + np.r_[0, power.cumsum() / 4])), elements=0)
    assert kw(net) == pytest.approx(power)


def test_energy_of_each_step_below_the_header_of_a_counter(net, saved):
    energy = np.random.default_rng(0).uniform(1, 9, len(AT)).round(3)
    with pytest.warns(pso.StudyWarning, match="often falls.*cumulative = true"):
        pso.read_profiles(net, saved(export(energy)), elements=0)
    assert kw(net) == pytest.approx(4 * energy)
    with pytest.raises(pso.InputError, match="counter must rise.*cumulative = false"):
        pso.read_profiles(net, saved(export(energy)), elements=0, cumulative=True)


def test_counter_with_the_unit_of_a_power_is_said(net, saved):
    with pytest.warns(pso.StudyWarning, match="rises like a meter's counter.*set unit"):
        pso.read_profiles(net, saved(export(5000 + COUNT, "Time,Meter reading [kW]")), elements=0)


def test_two_readings_at_an_exchange_are_refused(net, saved):
    with pytest.raises(pso.InputError, match="repeated time.*If the meter was exchanged"):
        pso.read_profiles(net, saved(export(5000 + COUNT) + f"{TIME[-1]},0"), elements=0)
