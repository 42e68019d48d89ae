"""One continuous recording: its channels, its trials, and lists of recordings."""
