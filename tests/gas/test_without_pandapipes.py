"""The core needs no pandapipes."""

import sys

import pandapower.networks as pn
import pytest

import pp_storage_opt as pso


class MultiNet(dict):
    """What a multinet looks like to a program without pandapipes."""


@pytest.mark.slow
@pytest.mark.parametrize("call", [pso.place, pso.validate, lambda net: pso.create_p2g_candidate(net, 0, 0)])
def test_missing_extra_is_named(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapipes", None)
    net = pn.case9()
    keys, multinet = set(net), MultiNet(nets={"power": net})
    with pytest.raises(pso.MissingExtraError, match=r"pip install \".\[gas\]\""):
        call(multinet)
    assert (set(net), set(multinet)) == (keys, {"nets"})
