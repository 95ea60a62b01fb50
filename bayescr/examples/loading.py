"""The example data that ship with the package."""

import dataclasses
from importlib.resources import as_file, files
from typing import Any

from bayescr.errors import unknown
from bayescr.marked.readers.histories import read_histories
from bayescr.trap.readers.trap import read_trap

_EXAMPLES: dict[str, tuple[str, Any, str]] = {
    "smolts": ("simulated_smolts.csv", read_trap, "These data are simulated."),
    "outages": ("simulated_outages.csv", read_trap, "These data are simulated."),
    "dipper": ("dipper_m_array.csv", read_histories, "Marzolin's dippers, from Lebreton et al. (1992)."),
}


def example(name: str = "smolts") -> Any:
    """Bundled data.

    "smolts" is eight simulated years at a screw trap, with an outage in the last. "outages" is
    like it, but its years differ in size and timing. "dipper" is the published
    m-array of European dippers, 1981 to 1987.
    """
    if name not in _EXAMPLES:
        raise unknown("example", name, _EXAMPLES)
    file_name, reader, credit = _EXAMPLES[name]
    with as_file(files("bayescr.examples") / file_name) as path:
        return dataclasses.replace(reader(path), notes=(credit,))
