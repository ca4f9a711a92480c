"""Scores and diagnostics computed from runs and models."""
