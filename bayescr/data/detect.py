"""Tell what kind of data a file holds."""

from bayescr.data import history_reader, trap_reader
from bayescr.data.history_text import is_history_text
from bayescr.data.source import Source, open_source
from bayescr.data.table import roles_in
from bayescr.errors import InputError


def reader_for(source: Source, *, sheet: str | int | None = None, encoding: str | None = None) -> str:
    """The name of the reader that suits a file."""
    contents = open_source(source, sheet=sheet, encoding=encoding)
    if contents.text is not None and is_history_text(contents.text):
        return "read_histories"
    for grid in contents.grids():
        for _, row in grid.rows[:50]:
            if len(roles_in(row, trap_reader.COLUMNS) & {"marked", "recaptured", "unmarked"}) >= 2:
                return "read_trap"
            if history_reader.layout_of(row, history_reader.COLUMNS):
                return "read_histories"
    raise InputError(
        f"Cannot tell what kind of data {contents.name} holds: no row names the columns of a known layout. "
        "Set --model to see what that model's reader lacks."
    )
