"""Where a study's data came from, and the currency that its money is in."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .frames import store

DEFAULT_CURRENCY = "EUR"
_MOST_NAMED = 5
_CURRENCY, _FILES = "pp_storage_opt_currency", "input_file"
# A row per file, or per column and what it sets. The figures are the whole file's, in the unit of `variable`.
# `link` is the row of profile_link. `absolute` is 1 for powers that are meant as they are, with no scaling on top.
_TEXTS = ["file", "role", "column", "target", "variable", "unit", "zone", "first", "last", "notes"]
_FIGURES = ["step_h", "lowest", "mean", "highest", "energy_mwh", "link", "absolute"]


def set_currency(net: pandapowerNet, currency: str) -> None:
    """Label all money of the study. Nothing is converted, and names keep their ``eur``.

    Args:
        net: the pandapower net.
        currency: three letters, such as ``"GBP"``.

    Raises:
        InputError: the currency is not three letters.
    """
    if not (isinstance(currency, str) and len(currency) == 3 and currency.isascii() and currency.isalpha()):
        raise InputError(f"currency: expected three letters, such as 'EUR' or 'GBP', got {currency!r}")
    net[_CURRENCY] = currency.upper()


def read_currency(net: pandapowerNet) -> str:
    """The label of the study's money."""
    return str(net.get(_CURRENCY, DEFAULT_CURRENCY))


def read_input_files(net: pandapowerNet) -> pd.DataFrame:
    """A row per file that was read into the net: its ``file`` name, and the ``role`` that it has in the study."""
    return read_input_columns(net)[["file", "role"]].drop_duplicates(ignore_index=True)


def read_input_columns(net: pandapowerNet) -> pd.DataFrame:
    """What was read from each file: a row per column and its target, with units, times and figures."""
    table = net.get(_FILES, pd.DataFrame()).reset_index(drop=True)
    texts = table.reindex(columns=_TEXTS).astype(object)
    table = texts.where(texts.notna(), "").astype(str).join(table.reindex(columns=_FIGURES).astype(float))
    # A profile may have been dropped or replaced since.
    return table[table.link.isna() | table.link.isin(net.get("profile_link", pd.DataFrame()).index)]


def read_input_notes(net: pandapowerNet) -> list[str]:
    """What the readers assumed or changed, such as the gaps that they filled."""
    columns = read_input_columns(net)
    return [*(note for notes in columns.notes.unique() for note in notes.splitlines()), *scaling_notes(net, columns)]


def scaling_notes(net: pandapowerNet, columns: pd.DataFrame) -> list[str]:
    """A note for each file of metered values that pandapower multiplies by a ``scaling``, as the net is now."""
    links, notes = net.get("profile_link"), []
    for file, rows in columns[columns.absolute == 1].groupby("file", sort=False):
        own = links[links.index.isin(rows.link)]
        scaled = []
        for element, indices in own.groupby("element").element_index.unique().items():
            varying = links.element_index[(links.element == element) & (links.variable == "scaling")]
            scaling = net[element].reindex(index=indices, columns=["scaling"]).scaling.astype(object)
            scaling = scaling.mask(scaling.index.isin(varying), "a profile").dropna()
            scaled += [f"{element} {index} ({factor})" for index, factor in scaling[scaling != 1].items()]
        if scaled:
            more = f" and {len(scaled) - _MOST_NAMED} more" if len(scaled) > _MOST_NAMED else ""
            cause = f"the values are multiplied by the scaling of {', '.join(scaled[:_MOST_NAMED])}{more}"
            notes.append(f"{file}: {cause}; if they are metered, set scaling = 1")
    return notes


def forget_dropped_profiles(net: pandapowerNet) -> None:
    """Remove the records of profiles that are gone, before new ones take their rows of ``profile_link``."""
    if _FILES in net:
        net[_FILES] = read_input_columns(net)


def record_input(
    net: pandapowerNet, path: str | Path, role: str, notes: Sequence[str] = (),
    columns: Sequence[Mapping[str, Any]] = ({},),
) -> None:
    """Note that a file was read, by its bare name. A grid or a study file takes the place of an earlier one."""
    name = Path(path).name
    text = "\n".join(note.replace(str(path), name) for note in dict.fromkeys(notes))
    old, new = read_input_columns(net), pd.DataFrame(list(columns)).assign(file=name, role=role, notes=text)
    new = new.reindex(columns=_TEXTS, fill_value="").join(new.reindex(columns=_FIGURES).astype(float))
    new["energy_mwh"] = new.energy_mwh.where(new.variable.str.fullmatch(r"p\w*(?<!_per)_mw"))
    is_replaced = old.link.isna() & (old.role == role) & old.target.isin(new.target)
    kept = old[~is_replaced & ~old.link.isin(new.link.dropna())]
    store(net, **{_FILES: pd.concat([kept, new], ignore_index=True) if len(kept) else new})
