"""The observer `ekf`: its filter, what it assumes of the town, and the further evidence that it weighs."""
