"""Several runs that answer one question: sweeps, comparisons and the audit."""
