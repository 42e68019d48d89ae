"""Prepared data sets: writing TFDS records, keying them by content, and reading them."""
