"""Predicting a signal as it arrives, from Lab Streaming Layer or a replayed file."""
