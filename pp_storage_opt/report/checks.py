"""The checks of short-circuit current and unbalance, in words."""

import pandas as pd

from ..results.checks.verdict import FAILED

_NAMES = {"short_circuit": "Short circuit", "unbalance": "Unbalance"}


def check_table(checks: pd.DataFrame) -> pd.DataFrame:
    """A row per check, for people."""
    rows = [(_NAMES[row.Index], row.status, row.message) for row in checks.itertuples()]
    return pd.DataFrame(rows, columns=["Check", "Result", "Why"])


def failed_checks(checks: pd.DataFrame) -> str:
    """What failed and why; empty if nothing did."""
    failed = [row for row in checks.itertuples() if row.status == FAILED]
    return " ".join(f"{_NAMES[row.Index].upper()} CHECK FAILED: {row.message}" for row in failed)
