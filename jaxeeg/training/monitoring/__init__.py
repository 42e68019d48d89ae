"""What a training leaves for people to watch: logs, TensorBoard events and traces."""
