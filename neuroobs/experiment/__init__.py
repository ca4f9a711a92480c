"""Experiments: their settings, the closed loop, and the files that they write."""
