"""Further cases of a test, which run only with ``-m extended``."""

import pytest


def extended(*cases):
    return [pytest.param(*(case if isinstance(case, tuple) else (case,)), marks=pytest.mark.extended) for case in cases]
