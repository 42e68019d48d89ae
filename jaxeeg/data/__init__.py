"""Data sets, recordings and what is derived from them."""
