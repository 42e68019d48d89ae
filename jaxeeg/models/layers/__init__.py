"""What the networks share, with the CPU's rewrites apart from the plain forms."""
