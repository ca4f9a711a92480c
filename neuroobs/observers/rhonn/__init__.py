"""The recurrent high-order neural observer."""
