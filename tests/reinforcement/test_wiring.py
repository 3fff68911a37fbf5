"""The wiring has the flows that ``runpp`` finds, and its cuts exclude no grid that holds."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.planning.reinforcement.grids import Grid
from pp_storage_opt.planning.reinforcement.proposal import Proposal
from pp_storage_opt.planning.reinforcement.separation import Separator
from pp_storage_opt.results.earlier import read_as_it_was
from pp_storage_opt.solve.clock import Clock
from pp_storage_opt.study.outages import build_outages
from pp_storage_opt.study.study import build_study
from pp_storage_opt.study.variants import Variants
from pp_storage_opt.study.wiring.build import build_wiring
from tests.generated.radial import draw_radial


def wired(net, **options):
    options = Options(**options)
    inputs, measures = read_as_it_was(net, options)
    variants = Variants(inputs, build_study(inputs, options), measures)
    return variants, build_wiring(variants, build_outages(inputs), np.ones(len(measures), dtype=bool))


def sets_of(variants, wiring, most):
    projects = np.flatnonzero(~wiring.foreign).tolist()
    sets = (frozenset(each) for size in range(most + 1) for each in itertools.combinations(projects, size))
    return [built for built in sets if variants.measures.go_together(built)]


def unequal_pair():
    """Two transformers of different size and tap, and two lines of which one is drawn backwards and can be opened."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV", tap_pos=1)
    pp.create_lines(net, [1, 2, 2], [2, 1, 3], [0.2, 0.3, 0.1], "NAYY 4x150 SE")
    pp.create_load(net, 3, 0.15, 0.05)
    pso.create_grid_candidate(net, "trafo", 1, {"tap_pos": -1})
    pso.create_grid_candidate(net, "trafo", 0, {"std_type": "0.63 MVA 20/0.4 kV"})
    pso.create_grid_candidate(net, "line", 1, {"parallel": 2})
    pso.create_grid_candidate(net, "switch", pp.create_switch(net, 2, 1, "l"), {"closed": False})
    return net


@pytest.mark.parametrize("net", [unequal_pair, *(lambda seed=seed: draw_radial(seed).net for seed in (4, 10, 22))])
def test_every_grid_has_the_voltages_of_runpp(net):
    variants, wiring = wired(net(), objective="investment")
    compared = 0
    for built in sets_of(variants, wiring, 2)[::-3][:8]:
        grid, plain = Grid(wiring.intact, wiring.versions_of(built)), copy.deepcopy(variants.inputs_of(built).net)
        if variants.objection(built):
            continue
        plain.sgen["scaling"] = 0.0  # as at the first step
        pp.runpp(plain, numba=False)
        own = grid.flow_with(grid.way[:, None], np.array([0]))
        vm, expected = own.vm[grid.tree.supplied, 0], plain.res_bus.vm_pu.dropna().to_numpy()
        if expected.min() > 0.85:  # further out, the wiring makes do with the linear flow
            assert abs(vm[:, None] - expected).min(axis=0).max() < 1e-5
            compared += 1
    assert compared


@pytest.mark.parametrize("seed", [4, 10, 12, 22])
def test_a_proven_cut_excludes_no_grid_that_holds(seed):
    study = draw_radial(seed)
    variants, wiring = wired(study.net, **study.options)
    separator = Separator(wiring, (wiring.intact, *wiring.outages), variants.study, Clock())
    cuts, holding = [], []
    for built in sets_of(variants, wiring, 3)[::2][:30]:
        verdict = separator.judge(Proposal(dict.fromkeys(built, frozenset({0}))))
        cuts += verdict.cuts
        holding += [built] * verdict.holds
    assert cuts
    for built, cut in itertools.product(holding, cuts):
        constant, projects, factors = cut.row
        assert constant + factors[np.isin(projects, list(built))].sum() <= 1e-9
