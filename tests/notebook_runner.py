"""Execute notebooks. As a script, it also stores their outputs: ``make notebooks``."""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
_WARNING = re.compile(r"^\S+:\d+: (?!Tqdm)(\w+Warning: .*)$", re.MULTILINE)  # Tqdm's is about widgets.


def execute(path):
    """The notebook with fresh outputs. Field data come from the reference folder, and are never downloaded."""
    originals = Path(os.environ.get("BAYESCR_REFERENCE", ROOT.parent / "shared")).resolve() / "data/originals"
    if Path(path).parent.name == "case_studies" and not originals.is_dir():
        raise FileNotFoundError(f"The case studies need {originals}. Set BAYESCR_REFERENCE.")
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(Path(path).parent)}}
    client = NotebookClient(notebook, timeout=900, record_timing=False, resources=resources)
    client.execute(env=os.environ | {"BAYESCR_DATA": str(originals)})
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [
                output for output in map(_without_paths, cell.outputs) if not _is_progress(output)
            ]
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    return notebook


def _without_paths(output):
    """Of what goes to standard error, only the words of warnings are kept. One may follow a progress bar."""
    if output.get("name") == "stderr":
        output.text = "".join(f"{warning}\n" for warning in _WARNING.findall(output.text.replace("\r", "\n")))
    return output


def _is_progress(output):
    data = output.get("data", {})
    is_bar = "nutpie" in data.get("text/html", "") or any("widget" in kind for kind in data)
    return is_bar or not (output.get("text") or data.get("text/plain", "")).strip()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        nbformat.write(execute(name), name)
