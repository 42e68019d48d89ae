"""From trials to examples: windows, targets and splits."""
