"""The tutorial runs from top to bottom. It asserts that each of its plans passes both flows."""

import pytest

from tests.test_tutorials import GAS, execute


@pytest.mark.slow
def test_power_to_gas_tutorial_runs(tmp_path, monkeypatch):
    pytest.importorskip("pandapipes")
    execute(GAS, tmp_path, monkeypatch)
