"""Every tutorial, and each paper's notebook, runs from top to bottom. Their cells assert what their text claims."""

import ast
import os
import shutil
from copy import deepcopy
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import nbformat
import pytest
import simbench
from nbclient import NotebookClient

from tests import cases

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
GAS = ROOT / "tutorials" / "power_to_gas.ipynb"  # needs pandapipes, and runs in tests/gas
IN_A_KERNEL = GAS.with_name("your_own_files.ipynb")  # starting one takes longer than most notebooks do
NOTEBOOKS = {path for path in GAS.parent.rglob("*.ipynb") if path.parent.name != ".ipynb_checkpoints"}


@pytest.mark.parametrize("path", sorted(NOTEBOOKS - {GAS, IN_A_KERNEL}), ids=lambda path: path.stem)
def test_tutorial_runs(path, tmp_path, monkeypatch):
    execute(path, tmp_path, monkeypatch)


def test_tutorial_runs_in_jupyter(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    notebook = opened(IN_A_KERNEL, tmp_path, monkeypatch)
    NotebookClient(notebook, timeout=600, kernel_name="python3").execute()


def opened(path, tmp_path, monkeypatch):
    """The notebook, with a copy of its folder as the working one."""
    monkeypatch.chdir(shutil.copytree(path.parent, tmp_path / "tutorials"))
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in code(notebook)), f"run python -m scripts.tutorial_output {path}"
    return notebook


def code(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def execute(path, tmp_path, monkeypatch):
    """In this process. As in Jupyter, a cell's last value is shown and its figures are drawn."""
    monkeypatch.setattr(simbench, "get_simbench_net", cached_simbench_net)
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}
    for cell in code(opened(path, tmp_path, monkeypatch)):
        statements = ast.parse(cell.source).body
        if isinstance(last := statements[-1], ast.Expr):
            statements[-1] = ast.parse(f"repr(({ast.unparse(last)}))").body[0]
        exec(compile(ast.Module(statements, []), f"{path.name}, cell {cell.execution_count}", "exec"), names)
        for number in plt.get_fignums():
            plt.figure(number).canvas.draw()
        plt.close("all")


def cached_simbench_net(code, load=simbench.get_simbench_net):
    with patch.object(simbench, "get_simbench_net", load):
        return deepcopy(cases.simbench_net(code))
