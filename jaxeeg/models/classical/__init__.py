"""The SVM and its solvers, nearest neighbours, forests and linear models."""
