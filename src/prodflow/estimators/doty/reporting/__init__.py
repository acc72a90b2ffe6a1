"""What is said of a solution: its figures, tables and checks."""
