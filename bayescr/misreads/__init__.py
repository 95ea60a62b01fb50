"""Resighting logs with misread marks: data, reader, audit, simulator, models and results."""
