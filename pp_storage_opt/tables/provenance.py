"""Where a study's data came from, and the currency that its money is in."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .frames import store

DEFAULT_CURRENCY = "EUR"
_CURRENCY, _FILES = "pp_storage_opt_currency", "input_file"
# A row per file, or per column and what it sets. The figures are the whole file's, in the unit of `variable`.
# `link` is the row of profile_link.
_TEXTS = ["file", "role", "column", "target", "variable", "unit", "zone", "first", "last", "notes"]
_FIGURES = ["step_h", "lowest", "mean", "highest", "energy_mwh", "link"]


def set_currency(net: pandapowerNet, currency: str) -> None:
    """Label all money of the study, such as ``"GBP"``. Nothing is converted, and names keep their ``eur``."""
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
    table = net.get(_FILES, pd.DataFrame())
    texts = table.reindex(columns=_TEXTS).astype(object)
    table = texts.where(texts.notna(), "").astype(str).join(table.reindex(columns=_FIGURES).astype(float))
    # A profile may have been dropped or replaced since.
    return table[table.link.isna() | table.link.isin(net.get("profile_link", pd.DataFrame()).index)]


def read_input_notes(net: pandapowerNet) -> list[str]:
    """What the readers assumed or changed, such as the gaps that they filled."""
    return [note for notes in read_input_columns(net).notes.unique() for note in notes.splitlines()]


def record_input(
    net: pandapowerNet, path: str | Path, role: str, notes: Sequence[str] = (),
    columns: Sequence[Mapping[str, Any]] = ({},),
) -> None:
    """Note that a file was read, by its bare name. It takes the place of earlier ones with the same targets."""
    name = Path(path).name
    text = "\n".join(note.replace(str(path), name) for note in dict.fromkeys(notes))
    old, new = read_input_columns(net), pd.DataFrame(list(columns)).assign(file=name, role=role, notes=text)
    new = new.reindex(columns=_TEXTS, fill_value="").join(new.reindex(columns=_FIGURES).astype(float))
    new["energy_mwh"] = new.energy_mwh.where(new.variable.str.fullmatch(r"p\w*(?<!_per)_mw"))
    keys = ["role", "target", "variable"]
    is_replaced = pd.MultiIndex.from_frame(old[keys]).isin(pd.MultiIndex.from_frame(new[keys]))
    kept = old[~is_replaced & ~old.link.isin(new.link.dropna())]
    store(net, **{_FILES: pd.concat([kept, new], ignore_index=True) if len(kept) else new})
