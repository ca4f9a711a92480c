"""Sweeps: many runs from one file, on the local cores or on a cluster. docs/sweeps.md has the formats."""
