"""The binary formats that MNE decodes, each with the checks that MNE leaves out."""
