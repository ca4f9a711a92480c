"""The jobs as Python functions. Each takes the choices of its command as keywords."""
