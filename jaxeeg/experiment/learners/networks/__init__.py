"""The learners that train networks."""
