"""One builder a file."""
