"""Sampling, fits, diagnostics, comparison and saving. Nothing here knows any one model."""
