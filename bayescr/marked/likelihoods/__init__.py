"""Pure functions of arrays. They know nothing of data objects, priors or PyMC models."""
