"""A config's front end and learner as scikit-learn estimators."""
