"""A MATPOWER case gives a net with the admittances that MATPOWER's own branch model gives."""

import numpy as np
import pandapower as pp
import pytest
from scipy.io import savemat

import pp_storage_opt as pso

pytestmark = pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")


def bus(number, kind, kv, p_mw=0.0, min_vm_pu=0.9):
    return [number, kind, p_mw, 0, 0, 0, 1, 1, 0, kv, 1, 1.1, min_vm_pu]


def gen(at, vm_pu=1.0, status=1):
    return [at, 0, 0, 50, -50, vm_pu, 100, status, 50, 0, *[0] * 11]


def branch(start, end, r=0.001, x=0.05, b=0.0, rate=40, ratio=0.0, shift=0.0, status=1, angle=360):
    return [start, end, r, x, b, rate, rate, rate, ratio, shift, status, -angle, angle]


@pytest.fixture
def read(tmp_path):
    def read(**matrices):
        case = {name: np.array(rows, dtype=float) for name, rows in matrices.items()}
        savemat(tmp_path / "case.mat", {"mpc": {"version": "2", "baseMVA": 100.0, **case}})
        return pso.read_grid(tmp_path / "case.mat")

    return read


@pytest.mark.slow
def test_the_ratio_stays_at_the_from_end(read):
    net = read(bus=[bus(1, 3, 110), bus(2, 1, 20, 0.1, 1.0)], gen=[gen(1)], branch=[branch(2, 1, ratio=1.05)])
    assert pso.place(net).validation.vm_pu[1].item() == pytest.approx(1.05, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_power_flow_solves_matpowers_equations(read, seed):
    rng, count = np.random.default_rng(seed), 6
    p_mw = np.r_[0, rng.uniform(1, 5, count - 1)]
    buses = [bus(at + 1, 1 if at else 3, rng.choice([20, 110]), p_mw[at]) for at in range(count)]
    ends = [rng.permutation([at, at + 1]) for at in range(1, count)] + [rng.permutation(count)[:2] + 1 for _ in "abc"]
    branches = [
        branch(*pair, *rng.uniform([0.001, 0.02], [0.01, 0.1]), rng.choice([0, 0.05, -0.03]), rng.choice([0, 40]),
               rng.choice([0, 1, 0.96, 1.05]), rng.choice([0, 0, 3]), status=at < count or rng.integers(2))
        for at, pair in enumerate(ends)
    ]
    net = read(bus=buses, gen=[gen(1)], branch=branches)
    pp.runpp(net, numba=False)
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    current = np.zeros(count, dtype=complex)
    for start, end, r, x, b, _, _, _, ratio, shift, status, _, _ in branches:
        tap = (ratio or 1) * np.exp(1j * np.radians(shift))
        inner, outer = voltage[start - 1] / tap, voltage[end - 1]
        series = (inner - outer) / (r + 1j * x)
        current[start - 1] += status * (series + 0.5j * b * inner) / tap.conjugate()
        current[end - 1] += status * (0.5j * b * outer - series)
    np.testing.assert_allclose(100 * (voltage * current.conj())[1:], -p_mw[1:], atol=1e-4)


@pytest.mark.slow
def test_a_gen_out_of_service_does_not_take_the_slack(read):
    net = read(
        bus=[bus(1, 3, 20), bus(2, 1, 20, 1)], gen=[gen(1, 0.95, status=0), gen(1, 1.03)], branch=[branch(1, 2)],
        gencost=[[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 70, 0]],
    )
    plan = pso.place(net)
    assert (plan.validation.vm_pu[0].item(), plan.objective) == pytest.approx((1.03, 70), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("matrices", "message"), [
    (dict(branch=[branch(1, 2, angle=30)]), "ANGMIN"),
    (dict(dcline=[[1, 2, 1, *[0] * 14]]), "dcline is not read"),
    (dict(gencost=[[1, 0, 0, 2, 0, 100, 50, 600]]), "constant part"),
])
def test_what_is_left_out_is_named(read, matrices, message):
    with pytest.warns(pso.StudyWarning, match=message):
        net = read(**{"bus": [bus(1, 3, 20), bus(2, 1, 20, 1)], "gen": [gen(1)], "branch": [branch(1, 2)], **matrices})
    assert any(message in note for note in pso.place(net).notes)


def test_an_unknown_bus_is_refused(read):
    with pytest.raises(pso.InputError, match=r"mpc\.branch names bus 7"):
        read(bus=[bus(1, 3, 20), bus(2, 1, 20)], gen=[gen(1)], branch=[branch(1, 7)])
