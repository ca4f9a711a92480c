"""The parts of the study `constrained-mhe`, on the biomass model of Badkoubi and Jazayeri-Rad."""
