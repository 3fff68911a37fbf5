"""Where a study's data came from, and the currency that its money is in."""

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError

DEFAULT_CURRENCY = "EUR"
_CURRENCY, _FILES = "pp_storage_opt_currency", "input_file"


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
    return net.get(_FILES, pd.DataFrame(columns=["file", "role"]))
