"""The HTML page of a result."""

from html import escape

from neuroobs.experiment.result import Result


def render(result: Result) -> str:
    """One self-contained page."""
    return f"<!doctype html><pre>{escape(result.errors.to_string())}</pre>"
