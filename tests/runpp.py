"""A look at the calls of pandapower's ``runpp``, by which the package checks its plans."""

from contextlib import contextmanager
from unittest.mock import patch

import pandapower as pp


@contextmanager
def before_each_check(action):
    """``action`` gets the net that is about to be solved. The call that only converts a net is passed over."""

    def runpp(net, solve=pp.runpp, **options):
        if options.get("max_iteration") != 0:
            action(net)
        solve(net, **options)

    with patch.object(pp, "runpp", runpp):
        yield


def with_voltages_off_by(pu):
    """A power flow that disagrees with every other."""

    def shift(net):
        net.ext_grid["vm_pu"] += pu

    return before_each_check(shift)
