"""Folders in object stores, worked on through a copy on this machine's disk."""
