"""Plain tables, whose columns are known by their names or by the user's word."""
