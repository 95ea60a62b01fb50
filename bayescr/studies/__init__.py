"""Many fits at once: simulation studies, and the comparison of misread filters."""
