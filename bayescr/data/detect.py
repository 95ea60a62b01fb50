"""Tell what kind of data a file holds."""

from bayescr.data.source import Source


def reader_for(source: Source, *, sheet: str | int | None = None, encoding: str | None = None) -> str:
    """The name of the reader that suits a file."""
    return "read_trap"
