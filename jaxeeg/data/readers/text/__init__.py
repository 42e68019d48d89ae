"""Text exports of headsets, and plain tables of samples."""
