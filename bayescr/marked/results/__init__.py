"""Estimates, sentences, checks, tables and plots of a fitted model of marked animals."""
