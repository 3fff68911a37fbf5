"""Run tutorials and store their output in them: ``python -m scripts.tutorial_output NOTEBOOK ...``."""

import os
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
# Python puts the file before a warning, and the line of source after it.
_WARNING = re.compile(r"^\S+\.py:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
_FOR_DEVELOPERS = re.compile(r"^(Future|Deprecation)Warning: .*\n", re.MULTILINE)


def refresh(path: Path) -> None:
    """Run one notebook in an empty folder, and write it back with its output."""
    notebook = nbformat.read(path, as_version=4)
    metadata = notebook.metadata.copy()
    with TemporaryDirectory() as folder:
        NotebookClient(
            notebook, timeout=600, record_timing=False, coalesce_streams=True, resources={"metadata": {"path": folder}}
        ).execute()
    notebook.metadata = metadata  # without this machine's release of Python
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in map(_trimmed, cell.outputs) if output.get("text") != ""]
    text = nbformat.writes(notebook) + "\n"
    for local in (ROOT, sys.prefix, gettempdir()):
        if f"{local}{os.sep}" in text:
            sys.exit(f"{path} is left as it was, as its output names the local folder {local}")
    path.write_text(text, encoding="utf-8")


def _trimmed(output: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Keep text, pictures and pandas' tables. A plan's own HTML is large, and repository browsers garble it."""
    if output.output_type == "stream":
        output.text = _FOR_DEVELOPERS.sub("", _WARNING.sub(r"\1", output.text))
    elif "<style scoped>" not in output.data.get("text/html", ""):
        output.data.pop("text/html", None)
    return output


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    os.environ["PYTHONPATH"] = str(ROOT)  # the kernel runs this checkout
    for name in sys.argv[1:]:
        refresh(Path(name))
