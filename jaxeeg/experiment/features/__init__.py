"""From windows to features: the front ends, their cache and their normalisation."""
