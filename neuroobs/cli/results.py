"""A result in the terminal."""

from neuroobs.cli.console import printable
from neuroobs.experiment.result import Result


def show(result: Result) -> None:
    """Print the scores and where the files are."""
    print(printable(result.errors.to_string()))
    print(printable(result.criteria.head(7).to_string()))
    print(printable(f"Report: {result.folder}"))
