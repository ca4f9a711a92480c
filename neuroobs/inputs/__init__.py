"""What comes in from outside: tables, influent, plant logs and generated influent."""
