"""pandapipes' ``pipeflow`` for a step, given what each port feeds in."""

import warnings
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..study.arrays import names
from ..study.inputs import Inputs
from .nets import pandapipes, private_copy

DRAWING = {"sink": 1, "source": -1, "mass_storage": 1}  # the sign with which mdot_kg_per_s leaves the net
# Finite differences need more digits than pipeflow's defaults give. Where rounding keeps it from them, those will do.
_ATTEMPTS = (
    {"tol_m": 1e-8, "tol_p": 1e-7, "tolerance_colebrook": 1e-8, "max_iter_hyd": 40, "max_iter_colebrook": 100},
    {"max_iter_hyd": 100, "max_iter_colebrook": 100},
)
_MOST_KEPT = 20_000_000  # numbers


class Hydraulics:
    """Runs ``pipeflow``. Steps with the same demand and the same feed are solved once.

    A result is one vector: junctions' pressures, pipes' velocities, regulators' flows, and ext_grids' imports.
    """

    def __init__(self, gas: Inputs, ported: Sequence[tuple[str, int]]) -> None:
        """``ported`` names the elements whose own set points do not count."""
        net = self._net = private_copy(gas.net)
        self._given = {}
        for element in DRAWING:
            counts = ~net[element].index.isin([index for name, index in ported if name == element])
            counts &= gas.column(element, "in_service") == 1
            self._given[element] = np.nan_to_num(gas.scaled(element, "mdot_kg_per_s")) * counts[:, None]
            net[element]["scaling"] = 1.0
        varying = [np.zeros((1, len(gas.time))), *(given for given in self._given.values() if given.shape[1] > 1)]
        self._state = np.unique(np.vstack(varying), axis=1, return_inverse=True)[1].ravel()
        self._results: dict[tuple[int, bytes], np.ndarray | None] = {}
        self._inlet = np.zeros(0, dtype=int)
        ends = np.cumsum([len(net.junction), len(net.pipe), len(net.press_control), len(net.ext_grid)])
        self.pressure, self.velocity, self.regulated, self.upstream = np.split(np.arange(ends[-1]), ends[:-1])

        self.supplied = net.junction.index[np.isfinite(self.require(0, np.zeros(0))[self.pressure])]
        self.demand = np.zeros(len(gas.time))
        for element, given in self._given.items():
            reached = net[element].junction.isin(self.supplied).to_numpy()
            self.demand += DRAWING[element] * given[reached].sum(axis=0)
            if (lost := ~reached & given.any(axis=1)).any():
                gas.warn(f"{names(element, net[element].index[lost])}: not supplied, and left out as in pipeflow.")

    def connect(self, junctions: np.ndarray) -> None:
        """Set the junction of each port."""
        distinct, self._inlet = np.unique(junctions, return_inverse=True)
        if len(distinct):
            pandapipes().create_sources(self._net, distinct, 0.0)

    def solve(self, step: int, feed: np.ndarray) -> np.ndarray | None:
        """The result, with NaN for what is not supplied. None if pipeflow does not converge."""
        fed = np.bincount(self._inlet, feed) + 0.0
        key = int(self._state[step]), fed.tobytes() * bool(fed.any())
        if key not in self._results:
            if len(self._results) * self.upstream[-1] > _MOST_KEPT:
                del self._results[next(iter(self._results))]
            for element, given in self._given.items():
                own = given[:, min(step, given.shape[1] - 1)]
                self._net[element]["mdot_kg_per_s"] = np.r_[own, fed] if element == "source" else own
            self._results[key] = self._pipeflow()
        return self._results[key]

    def require(self, step: int, feed: np.ndarray) -> np.ndarray:
        """The result for a feed that no plan has chosen, so that a failure is the net's own."""
        if (result := self.solve(step, feed)) is None:
            raise InputError(
                f"pipeflow does not converge at step {step}, before any gas is dispatched. Check the demand against "
                "the ext_grid's pressure, and the pipes' lengths and diameters", "gas net",
            )
        return result

    def _pipeflow(self) -> np.ndarray | None:
        net, ppipes = self._net, pandapipes()
        for attempt in _ATTEMPTS:
            try:
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")  # of singular matrices and negative pressures, which trials meet
                    ppipes.pipeflow(net, mode="hydraulics", use_numba=False, calc_compression_power=False, **attempt)
            except ppipes.pf.pipeflow_setup.PipeflowNotConverged:
                continue
            except (UserWarning, ValueError, TypeError, LookupError) as error:
                raise InputError(f"pipeflow cannot run: {error}", "gas net") from error
            pressure = net.res_junction.p_bar.to_numpy()
            if (pressure <= -ppipes.constants.NORMAL_PRESSURE).any():  # the equations also have roots below vacuum
                return None
            start, end = net.res_pipe.v_from_m_per_s.to_numpy(), net.res_pipe.v_to_m_per_s.to_numpy()
            velocity = np.where(abs(start) > abs(end), start, end)
            regulated = net.res_press_control.mdot_from_kg_per_s.to_numpy() if len(net.press_control) else []
            return np.r_[pressure, velocity, regulated, 0.0 - net.res_ext_grid.mdot_kg_per_s.to_numpy()]
        return None
