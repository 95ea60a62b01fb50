"""Validated study data and the readers that make it. Nothing here imports PyMC."""
