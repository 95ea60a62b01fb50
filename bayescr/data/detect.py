"""Tell what kind of data a file holds."""

import numpy as np

from bayescr.data import history_layouts as layouts
from bayescr.data import history_reader, sightings_reader, tags, trap_reader
from bayescr.data.history_text import is_history_text
from bayescr.data.source import Contents, Source, open_source
from bayescr.data.table import roles_in
from bayescr.errors import InputError


def reader_for(source: Source, *, sheet: str | int | None = None, encoding: str | None = None) -> str:
    """The name of the reader that suits a file."""
    contents = open_source(source, sheet=sheet, encoding=encoding)
    if contents.text is not None and is_history_text(contents.text):
        return _by_values(contents)
    for grid in contents.grids():
        for _, row in grid.rows[:50]:
            if len(roles_in(row, trap_reader.COLUMNS) & {"marked", "recaptured", "unmarked"}) >= 2:
                return "read_trap"
            layout = history_reader.layout_of(row, history_reader.COLUMNS)
            if layout == "long" and "seen" in roles_in(row, tags.COLUMNS):
                return "read_tag_histories"
            if layout == "long" and "observer" in roles_in(row, sightings_reader.COLUMNS):
                return "read_sightings"
            if layout:
                return _by_values(contents) if layout in ("strings", "wide") else "read_histories"
    raise InputError(
        f"Cannot tell what kind of data {contents.name} holds: no row names the columns of a known layout. "
        "Set --model to see what that model's reader lacks."
    )


def _by_values(contents: Contents) -> str:
    """Histories, tag histories and read counts share their layouts, so only the values tell them apart."""
    aliases = history_reader.COLUMNS
    try:
        table, _ = history_reader.open_histories(contents, aliases, None, None, "group", None)
        layout = history_reader.layout_of(list(table.frame), aliases)
        values = history_reader.encounters(table, aliases, layout, None, None, None, None, top=2).values
    except InputError:
        return "read_histories"  # It will say what is wrong, or have the options that settle it.
    counts_tags = values.max() == 2 and not np.any(layouts.regained_tags(values[..., None]))
    if counts_tags or (layout == "strings" and layouts.look_like_tag_pairs(values)):
        return "read_tag_histories"
    return "read_sightings" if layout == "wide" and values.max() > 1 else "read_histories"
