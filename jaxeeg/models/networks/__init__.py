"""A file for each network, with its options and the input that it needs."""
