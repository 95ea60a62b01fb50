"""Fish passing a trap: data, reader, simulator, models and results."""
