"""The parts of the study `control-study`: the search for the best constant settings, and the findings."""
