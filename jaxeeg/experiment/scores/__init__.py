"""From held-out predictions to scores, and whether they can be believed."""
