"""Neural and model-based observers, and hybrid control, for the BSM1 wastewater plant."""
