"""The example data that ship with the package."""

import dataclasses
from importlib.resources import as_file, files
from typing import Any

from bayescr.data.trap_reader import read_trap
from bayescr.errors import unknown

_EXAMPLES: dict[str, tuple[str, Any, dict[str, Any], str]] = {
    "smolts": ("simulated_smolts.csv", read_trap, {}, "These data are simulated."),
}


def example(name: str = "smolts") -> Any:
    """Bundled data. "smolts" is eight simulated years at a screw trap, with an outage in the last."""
    if name not in _EXAMPLES:
        raise unknown("example", name, _EXAMPLES)
    file_name, reader, options, credit = _EXAMPLES[name]
    with as_file(files("bayescr.data") / "examples" / file_name) as path:
        return dataclasses.replace(reader(path, **options), notes=(credit,))
