"""Every tutorial runs from top to bottom."""

import os
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.extended import extended

ROOT = Path(__file__).parents[1]
GAS = ROOT / "tutorials" / "power_to_gas.ipynb"  # needs pandapipes, and runs in tests/gas
NOTEBOOKS = {path for path in GAS.parent.rglob("*.ipynb") if path.parent.name != ".ipynb_checkpoints"} - {GAS}
PAPERS = {path for path in NOTEBOOKS if path.parent.name == "papers"}  # test_papers.py has their studies


@pytest.mark.slow
@pytest.mark.parametrize("path", [*sorted(NOTEBOOKS - PAPERS), *extended(*sorted(PAPERS))], ids=lambda path: path.stem)
def test_tutorial_runs(path, tmp_path, monkeypatch):
    execute(path, tmp_path, monkeypatch)


def execute(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    folder = shutil.copytree(path.parent, tmp_path / "tutorials")
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code), f"run python -m scripts.tutorial_output {path}"
    NotebookClient(notebook, timeout=600, kernel_name="python3", resources={"metadata": {"path": folder}}).execute()
    assert any(cell.outputs for cell in code)
