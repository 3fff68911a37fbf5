"""Scenarios as an axis of the study: inputs whose steps are those of each scenario in turn."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError
from ..options import Options
from ..tables.columns import SCENARIO
from ..tables.profiles import PROFILE_VARIABLES
from ..tables.scenarios import Scenario
from .devices import controllable_gens, is_controllable
from .inputs import Inputs, Key
from .timeline import Timeline

_SET_POINTS = ("p_mw", "scaling", "vm_pu")  # of a controllable element, these mean more once they have a profile


@dataclass(frozen=True)
class Future:
    """A scenario as a study of its own."""

    name: str
    probability: float
    inputs: Inputs
    options: Options


@dataclass(frozen=True)
class Joined:
    """The ``inputs`` of all scenarios together. A year that several have in common is in them once.

    ``owner`` is scenario × year: the scenario whose steps stand for that year.
    """

    inputs: Inputs
    owner: np.ndarray

    def steps_of(self, scenario: int) -> np.ndarray:
        """Where each step of a scenario is among those of all."""
        time = self.inputs.time
        return np.concatenate([
            np.flatnonzero((time.scenario == owner) & (time.year == year))
            for year, owner in enumerate(self.owner[scenario])
        ])


def options_in(scenario: Scenario, options: Options) -> Options:
    """With a scenario's own growth."""
    for name, growth in scenario.growth.items():
        try:
            options = replace(options, **{name: growth})  # type: ignore[arg-type]
        except InputError as error:
            cause = error.cause.removeprefix(f"{name}: ") if options.years else "needs a horizon: set years"
            raise InputError(cause, SCENARIO, scenario.row, name) from None
    return options


@contextmanager
def naming(scenario: str) -> Iterator[None]:
    """Make the errors in the inputs that are read inside this block name a scenario."""
    try:
        yield
    except InputError as error:
        if error.table == SCENARIO:
            raise
        cause = f"{error.cause} (in the scenario {scenario!r})"
        raise InputError(cause, error.table, error.row, error.column) from None


def join(futures: Sequence[Future], shared_years: int) -> Joined:
    """Of the first ``shared_years``, those that are the same in several scenarios are kept once."""
    each, first = [future.inputs for future in futures], futures[0].inputs
    if any(own.der_controls != first.der_controls for own in each):
        raise InputError("a DERController acts by one law in some scenarios, and by another or not at all in others")
    years, rows = int(first.time.year.max()) + 1, int(first.time.source.max()) + 1
    profiles, steady, differing = dict[Key, pd.DataFrame](), dict[Key, pd.Index](), list[Key]()
    for key in ((element, name) for element, names in PROFILE_VARIABLES.items() for name in names):
        if key[0] in first.net and (frames := _profiles(each, key, rows)):
            profiles[key] = pd.concat(frames, ignore_index=True)
            steady[key] = frames[0].columns.difference(_profiled_rows(each, key))
            differing += [key] * any(not frame.equals(frames[0]) for frame in frames)
    growth = {
        element: np.hstack([_growth_by_year(own, element, years) for own in each])
        for element in sorted({element for own in each for element in own.yearly_growth})
    }
    owner = _owners(each, differing, list(growth), years, shared_years)
    inputs = replace(
        first, time=_joined_time(first.time, owner, [future.probability for future in futures], rows),
        profiles=profiles, steady=steady, scenario_growth=growth, notes=[], quiet=True, base_mva=None,
        yearly_growth={element: np.zeros(years) for element in growth},
    )
    return Joined(inputs, owner)


def _profiled_rows(each: Sequence[Inputs], key: Key) -> pd.Index:
    return pd.Index(sorted({row for own in each for row in own.profiles.get(key, ())}), dtype=int)


def _profiles(each: Sequence[Inputs], key: Key, steps: int) -> list[pd.DataFrame]:
    """By scenario, a column of the rows that follow a profile in any, or whose cells differ. Empty without such."""
    index, cells = each[0].net[key[0]].index, np.array([own.column(*key) for own in each])
    differ = ((cells != cells[0]) & ~(np.isnan(cells) & np.isnan(cells[0]))).any(axis=0)
    rows, frames = index[differ | index.isin(profiled := _profiled_rows(each, key))], []
    for own, values in zip(each, cells, strict=True) if len(rows) else ():
        table = np.tile(values[index.get_indexer(rows)], (steps, 1))
        profile = own.profiles.get(key, pd.DataFrame(index=range(steps)))
        table[:, rows.get_indexer(profile.columns)] = profile.to_numpy()
        frames.append(pd.DataFrame(table, columns=rows))
        _check_alike(own, key, profiled.difference(profile.columns))
    return frames


def _check_alike(inputs: Inputs, key: Key, lacking: pd.Index) -> None:
    """``lacking`` are the rows that have a profile only in other scenarios."""
    element, variable = key
    if len(lacking) and variable in _SET_POINTS:
        is_chosen = controllable_gens(inputs) if element == "gen" else is_controllable(inputs, element)
        for row in lacking if element == "dcline" else lacking.intersection(inputs.net[element].index[is_chosen]):
            cause = "it is controllable, so it needs a profile in every scenario or in none; give the net itself one"
            raise InputError(cause, element, row, variable)


def _growth_by_year(inputs: Inputs, element: str, years: int) -> np.ndarray:
    has_growth = element in inputs.yearly_growth
    return inputs.growth_by_year(element) if has_growth else np.ones((len(inputs.net[element]), years))


def _owners(each: Sequence[Inputs], differing: list[Key], growing: list[str], years: int, shared: int) -> np.ndarray:
    """The first scenario with the same data in each year. What is out of service then makes no difference."""
    owner, elements = np.arange(len(each))[:, None].repeat(years, axis=1), {key[0] for key in differing} | {*growing}
    for year in range(min(shared, years)):
        known: dict[bytes, int] = {}
        for at, whole in enumerate(each):
            own, data = replace(whole, time=whole.time.take(np.flatnonzero(whole.time.year == year))), []
            for element in sorted(elements):
                is_there = (own.series(element, "in_service") != 0) & np.ones(len(own.time), dtype=bool)
                values = [own.series(*key) for key in differing if key[0] == element]
                data += [np.where(is_there, table, 0.0).tobytes() for table in (own.growth(element), *values)]
            owner[at, year] = known.setdefault(b"".join(data), at)
    return owner


def _joined_time(time: Timeline, owner: np.ndarray, probabilities: list[float], rows: int) -> Timeline:
    """Each step's hours count by the probability of the scenarios that it stands for."""
    count, years = owner.shape
    weight = np.zeros(owner.shape)
    np.add.at(weight, (owner, np.arange(years)), np.array(probabilities)[:, None])
    scenario, steps = np.repeat(np.arange(count), len(time)), np.tile(np.arange(len(time)), count)
    kept = (share := weight[scenario, time.year[steps]]) > 0
    joined, scenario = time.take(steps[kept], share[kept]), scenario[kept]
    period = joined.period + scenario * (time.period.max() + 1)
    return replace(joined, period=period, scenario=scenario, per_scenario=(years, rows), probability=(*probabilities,))
