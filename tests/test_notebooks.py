"""The notebooks are saved with clean outputs, and still run."""

import re
import tempfile
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
MOST_BYTES = 300_000

# What each name in a notebook's cell tagged "parameters" becomes here.
SMALL = {"DRAWS": 100, "TUNE": 50, "FORECAST_DRAWS": 20, "REPEATS": 2, "PEOPLE": 400}

# A warning prints the path of its file, and an interrupted run can leave a progress bar.
CLUTTER = re.compile(r"<progress|\r|\.py:\d|(?<![\w<.:/])/\w+/[\w.]+|\b[A-Z]:\\")

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def text_of(output):
    shown = output.get("data", {})
    return "\n".join([output.get("text", ""), *(shown[kind] for kind in shown if kind.startswith("text/"))])


def ends_on_a_picture(notebook):
    last = notebook.cells[-1].get("outputs")
    return bool(last) and "image/png" in last[-1].get("data", {})


def shrink(notebook):
    (cell,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    assert cell is code_cells(notebook)[0]
    cell.source = "\n".join(f"{name} = {SMALL[name]}" for name in re.findall(r"^(\w+) =", cell.source, re.MULTILINE))


def test_the_notebooks_are_numbered_from_one_to_nine():
    assert [path.name[0] for path in NOTEBOOKS] == list("123456789")


@each_notebook
def test_a_saved_notebook_was_run_in_order_and_ends_on_a_picture(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert not [output for output in outputs(notebook) if output.output_type == "error"]
    assert not [text for text in map(text_of, outputs(notebook)) if CLUTTER.search(text)]
    assert ends_on_a_picture(notebook)
    assert path.stat().st_size < MOST_BYTES


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_with_fewer_draws(path, monkeypatch):
    from jupyter_client import AsyncKernelManager
    from nbclient import NotebookClient

    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel draws inline
    notebook = nbformat.read(path, as_version=4)
    shrink(notebook)
    with tempfile.TemporaryDirectory() as folder:  # pytest's own can be too long a name for a socket
        kernel = AsyncKernelManager(transport="ipc", ip=str(Path(folder, "kernel")))
        NotebookClient(notebook, km=kernel, timeout=900).execute(cwd=folder, cleanup_kc=True)
    assert ends_on_a_picture(notebook)
