"""A moved open point of the catalogue hands its part over as it is."""

import pandapower as pp
import pytest

import pp_storage_opt as pso
from pp_storage_opt.options import Options
from pp_storage_opt.results.earlier import read_as_it_was


def three_feeders():
    """The middle feeder's last bus has an open point to each of the other two."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    tips = []
    for _ in range(3):
        buses = pp.create_buses(net, 3, 20)
        for line in pp.create_lines(net, [0, *buses[:-1]], buses, 0.1, "NA2XS2Y 1x95 RM/25 12/20 kV"):
            pp.create_switch(net, net.line.to_bus[line], line, "l")
        pp.create_loads(net, buses, 0.5)
        tips.append(buses[-1])
    for tip in tips[::2]:
        pp.create_switch(net, tip, pp.create_line(net, tips[1], tip, 0.1, "NA2XS2Y 1x95 RM/25 12/20 kV"), "l", False)
    pso.create_grid_candidates(net)
    return net


@pytest.mark.parametrize(
    ("first", "second", "objective", "together"),
    [((9, 2), (10, 8), "investment", True), ((9, 5), (10, 8), "investment", False), ((9, 5), (10, 8), "cost", True)],
)
def test_a_part_with_another_open_point_keeps_that_open(first, second, objective, together):
    measures = read_as_it_was(three_feeders(), Options(objective=objective))[1]
    moves = {
        frozenset(row for _, row in changes): at for at, changes in enumerate(measures.changes) if len(changes) == 2
    }
    assert measures.go_together(frozenset({moves[frozenset(first)], moves[frozenset(second)]})) == together
