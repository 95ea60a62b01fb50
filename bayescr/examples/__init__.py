"""The example data that ship with the package."""
