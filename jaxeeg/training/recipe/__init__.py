"""What a training minimises and how: the loss, the optimiser and its schedule."""
