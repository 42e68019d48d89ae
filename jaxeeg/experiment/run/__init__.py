"""One experiment, from its config to a finished work directory."""
