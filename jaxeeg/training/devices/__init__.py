"""Devices and hosts: meshes, joining a job, and compiling for devices not at hand."""
