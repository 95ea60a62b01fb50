"""Formulas, linear predictors and priors."""
