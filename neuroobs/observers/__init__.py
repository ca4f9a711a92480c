"""Observers: their common contract, their checkpoints, and a module or package for each method."""
