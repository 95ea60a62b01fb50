"""Capture histories: data, readers, simulators, models and results."""
