"""The catalogue's measures for a run of lines: more cables beside it, or stronger ones in its place."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .catalogue import DIG_ITEMS, Price
from .changes import Grid
from .combined_types import Laid, add_combined_type, combined, laid_beside, series_impedance
from .equipment import HIGHEST_KV, Values, filled_cells, number, voltage_level
from .example_types import Types
from .frames import to_numbers
from .line_types import NOTICEABLY, Fitting, LineTypes, lack_lengths
from .offers import Change, Offer

_MOST_LAID = {"LV": 4, "MV": 3, "HV": 2}  # side by side
_MOST_OFFERS, _LEAST_OFFERS = 6, 3  # for a run; and of those, for the choice among sizes and counts
_WEAK = 0.8  # of the rating of a run's strongest segment
_REACTIVE = 1 / 3  # per active power, to compare voltage drops
_FAMILIAR = 1.15  # at one price, more of the same type is preferred, unless another is this much stronger


class _Kind(NamedTuple):
    """Lines that any offer changes alike."""

    number: int  # of ``Grid.kinds``
    is_converted: bool  # so that a type would have the impedance of 1 km


class _Recipe(NamedTuple):
    """What is laid along a run."""

    std_type: str | None  # None for each segment's own
    cables: int | None  # None for as many as it has
    keeps_old: bool


class _Effect(NamedTuple):
    price: Price  # per km
    rating_ka: float
    drop_ohm: float  # per km


class _Rung(NamedTuple):
    recipe: _Recipe
    capex_eur: float
    rating_ka: float
    drop_ohm: float


Shares = tuple[tuple[_Kind, float], ...]  # of a run's length


class LineOffers:
    """The measures on offer for lines. ``combined_types`` gains the types that they need."""

    def __init__(self, grid: Grid, types: LineTypes, combined_types: Types) -> None:
        self.grid, self.types, self.combined_types = grid, types, combined_types
        table, kinds = grid.net.line, grid.kinds("line")
        converted = lack_lengths(grid.net) & table["type"].eq("ol")
        self._kinds = {index: _Kind(kinds[index], flag) for index, flag in converted.items()}
        self._first = {kind: index for index, kind in reversed(self._kinds.items())}
        self._km = dict(zip(table.index, to_numbers(table.length_km).tolist(), strict=True))
        # A combined type is exact at one temperature only.
        self._may_combine = not any(map(grid.net.user_pf_options.get, ("consider_line_temperature", "tdpf")))
        self._digs = {level: types.prices.of(item) for level, item in DIG_ITEMS.items()}
        self._line, self._effect = cache(self._cells_of), cache(self._effect_of)
        self._recipes, self._changes = cache(self._recipes_for), cache(self._changes_of)

    def of(self, run: list[int]) -> Iterator[Offer]:
        """Each offer is for the whole run, but one for only the weak segments of a run that has such."""
        lengths = defaultdict[_Kind, float](float)
        for index in run:
            if not self._km[index] > 0:
                raise InputError(f"expected a number above 0, got {self._km[index]:g}", "line", index, "length_km")
            lengths[self._kinds[index]] += self._km[index]
        ratings = {kind: _rating(self._line(kind)) for kind in lengths}
        weak = {kind: km for kind, km in lengths.items() if ratings[kind] < _WEAK * max(ratings.values())}
        for recipe in self._recipes(_shares(weak))[:1] if weak else ():
            yield self._offer([index for index in run if self._kinds[index] in weak], recipe)
        yield from filter(None, (self._offer(run, recipe) for recipe in self._recipes(_shares(lengths))))

    def _offer(self, run: list[int], recipe: _Recipe) -> Offer:
        changes = []
        for index in run:
            kind = self._kinds[index]
            if effect := self._effect(kind, recipe):
                price, dig = effect.price * self._km[index], self._digs[self._line(kind)["level"]]
                changes.append(Change("line", index, self._changes(kind, recipe), price, dig))
        return changes

    def _cells_of(self, kind: _Kind) -> dict[str, Any]:
        """The filled cells of such a line, with its voltage and what its data allow."""
        line = filled_cells(self.grid.row("line", index := self._first[kind]))
        if not (count := number(line, "parallel")) > 0:
            raise InputError(f"expected a number above 0, got {count:g}", "line", index, "parallel")
        kv, profiled = self.grid.net.bus.vn_kv[line["from_bus"]], self.grid.profiled["line", index]
        return line | {"kv": kv, "level": voltage_level(kv), "profiled": profiled}

    def _fitting(self, kind: _Kind) -> Fitting:
        line = self._line(kind)
        if "max_i_ka" in line["profiled"]:
            return Fitting([], [], [])
        # Cables up to medium voltage. Above, a line keeps its kind.
        fitting = self.types.fitting(line["kv"], "cs" if line["kv"] <= HIGHEST_KV["MV"] else line.get("type"))
        return Fitting(fitting.priced, [], []) if kind.is_converted else fitting

    def _recipes_for(self, shares: Shares) -> list[_Recipe]:
        """Those beside the run first, from the cheapest on."""
        kinds = [kind for kind, _ in shares]
        weakest = min(kinds, key=lambda kind: _rating(self._line(kind)))
        counts, names = range(1, _MOST_LAID[self._line(weakest)["level"]] + 1), self._fitting(weakest).to_lay
        recipes = [_Recipe(name, count, keeps) for keeps in (True, False) for name in names for count in counts]
        rungs = [rung for recipe in recipes if (rung := self._rung(shares, recipe))]
        own_types = {self._line(kind).get("std_type") for kind in kinds}
        is_plain = not any(laid_beside(self.grid.net.std_types["line"].get(name, {})) for name in own_types)
        if (len(own_types) == 1 and is_plain) or not any(rung.recipe.keeps_old for rung in rungs):
            rungs = [rung for count in counts if (rung := self._rung(shares, _Recipe(None, count, True)))] + rungs
        in_place = [_Recipe(name, None, False) for name in self._in_place(weakest)]
        ladder = _thinned(_undominated(rungs), max(_MOST_OFFERS - len(in_place), _LEAST_OFFERS))
        alike = {_Recipe(recipe.std_type, self._line(weakest)["parallel"], False) for recipe in in_place}
        return [rung.recipe for rung in ladder if rung.recipe not in alike] + in_place

    def _in_place(self, kind: _Kind) -> list[str]:
        """Each stronger type with a price; and the standard one and the user's own, if it beats a second line."""
        line, fitting = self._line(kind), self._fitting(kind)
        second = self._own_price(line, 1).capex_eur

        def pays(name: str) -> bool:
            is_cheaper = self.types.price(line["kv"], name).capex_eur < second
            return _is_stronger(self.types.values[name], line, 1 if is_cheaper else 2)

        priced = [name for name in fitting.priced if _is_stronger(self.types.values[name], line)]
        return list(dict.fromkeys([*priced, *filter(pays, fitting.usual[:1] + fitting.own)]))

    def _rung(self, shares: Shares, recipe: _Recipe) -> _Rung | None:
        effects = [(effect, share) for kind, share in shares if (effect := self._effect(kind, recipe))]
        if len(effects) < len(shares):
            return None
        capex_eur = round(sum(effect.price.capex_eur * share for effect, share in effects), 3)
        drop_ohm = sum(effect.drop_ohm * share for effect, share in effects)
        return _Rung(recipe, capex_eur, min(effect.rating_ka for effect, _ in effects), drop_ohm)

    def _effect_of(self, kind: _Kind, recipe: _Recipe) -> _Effect | None:
        """None if such a line cannot take the recipe, or would gain nothing."""
        line, name = self._line(kind), recipe.std_type
        count = recipe.cables or int(line["parallel"])
        if name is None or (recipe.keeps_old and self._is_of_type(line, name)):
            price, after = self._own_price(line, count), line | {"parallel": line["parallel"] + count}
        elif "max_i_ka" in line["profiled"]:
            return None
        elif recipe.keeps_old:
            figures = combined(line, self.types.values[name], count)
            if figures is None or kind.is_converted or not self._may_combine:
                return None
            price, after = self.types.price(line["kv"], name, count), figures | {"df": number(line, "df", 1)}
        else:
            price, after = self.types.price(line["kv"], name, count), self.types.values[name] | {"parallel": count}
            gains = _rating(after) > _rating(line) or _drop(after) < _drop(line)
            if not gains or (kind.is_converted and recipe.cables):
                return None
        return _Effect(price, _rating(after), _drop(after))

    def _changes_of(self, kind: _Kind, recipe: _Recipe) -> dict[str, Any]:
        line, name = self._line(kind), recipe.std_type
        count = recipe.cables or int(line["parallel"])
        if name is None or (recipe.keeps_old and self._is_of_type(line, name)):
            return {"parallel": int(line["parallel"]) + count}
        if not recipe.keeps_old:
            return {"std_type": name} | ({"parallel": count} if count != line["parallel"] else {})
        figures = combined(line, self.types.values[name], count) or {}
        changes: dict[str, Any] = {"std_type": add_combined_type(self.combined_types, line, Laid(name, count), figures)}
        return changes | ({"parallel": 1} if line["parallel"] != 1 else {})

    def _own_price(self, line: Values, count: int) -> Price:
        return self.types.prices.of_lines(line["level"], line.get("std_type"), number(line, "r_ohm_per_km", 0), count)

    def _is_of_type(self, line: Values, name: str) -> bool:
        values, columns = self.types.values[name], ("r_ohm_per_km", "x_ohm_per_km", "max_i_ka")
        return line.get("std_type") == name and all(np.isclose(number(line, c), number(values, c)) for c in columns)


def _shares(lengths: dict[_Kind, float]) -> Shares:
    return tuple((kind, round(km / sum(lengths.values()), 2)) for kind, km in sorted(lengths.items()))


def _rating(line: Values) -> float:
    return number(line, "max_i_ka", 0) * number(line, "parallel", 1) * number(line, "df", 1) or np.inf


def _drop(line: Values) -> float:
    z = series_impedance(line) / number(line, "parallel", 1)
    return abs(z.real) + _REACTIVE * abs(z.imag)


def _is_stronger(values: Values, line: Values, times: int = 1) -> bool:
    """Whether a type carries more, or has less resistance, than so many of a line."""
    carries_more = number(values, "max_i_ka") > times * number(line, "max_i_ka")
    return carries_more or number(values, "r_ohm_per_km") < number(line, "r_ohm_per_km") / times


def _undominated(rungs: list[_Rung]) -> list[_Rung]:
    """From the cheapest on, those that carry more or drop less than each that costs no more."""

    def beats(rung: _Rung, other: _Rung) -> bool:
        by = _FAMILIAR if other.recipe.std_type is None and other.capex_eur == rung.capex_eur else NOTICEABLY
        return rung.rating_ka > other.rating_ka * by or rung.drop_ohm * by < other.drop_ohm

    def rank(rung: _Rung) -> tuple[float, float]:
        return rung.capex_eur, rung.drop_ohm / rung.rating_ka / (1 if rung.recipe.std_type else _FAMILIAR**2)

    kept: list[_Rung] = []
    for rung in sorted(rungs, key=rank):
        if all(beats(rung, other) for other in kept):
            kept.append(rung)
    return kept


def _thinned(rungs: list[_Rung], most: int) -> list[_Rung]:
    """The cheapest, the dearest, the single cables, and of the others those that leave the smallest steps in price."""
    rungs = list(rungs)
    while len(rungs) > most:
        prices = np.array([rung.capex_eur for rung in rungs]) + 1
        is_single = [rung.recipe.cables == 1 for rung in rungs[1:-1]]
        del rungs[1 + int(np.lexsort((prices[2:] / prices[:-2], is_single))[0])]
    return rungs
