"""Filters, bad channels and eye artefacts, for whole signals and for live ones."""
