"""Observers: their common contract, their checkpoints, and one module for each method."""
