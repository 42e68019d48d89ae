"""Readers of recordings, one for each family of formats. `open_recording` chooses among them."""
