"""Plots and the HTML report. They draw what fits and comparisons hand them."""
