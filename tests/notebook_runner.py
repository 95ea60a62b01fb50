"""Execute notebooks. As a script, it also stores their outputs: ``make notebooks``."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path):
    """The notebook with fresh outputs, less progress bars, timings and the paths in warnings."""
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(Path(path).parent)}}
    NotebookClient(notebook, timeout=600, record_timing=False, resources=resources).execute()
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [
                output
                for output in cell.outputs
                if output.get("name") != "stderr"
                and "nutpie" not in output.get("data", {}).get("text/html", "")
            ]
    notebook.metadata = {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}}
    return notebook


if __name__ == "__main__":
    for name in sys.argv[1:]:
        nbformat.write(execute(name), name)
