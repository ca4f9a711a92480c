"""The command line. Its modules import the numerical libraries only inside a command."""
