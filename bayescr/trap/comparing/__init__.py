"""Which trap total to believe: where the models part, a rehearsal on other years, and a recommendation."""
