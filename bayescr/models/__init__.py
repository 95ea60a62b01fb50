"""One PyMC builder per file, with the priors and formula predictors that they share."""
