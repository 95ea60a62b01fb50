"""Generators that return simulated data with the truth behind them. Nothing here imports PyMC."""
