"""Running the alternating plant, and commissioning its observers."""
