"""Plants as compiled kernels, and as models for the filters."""
