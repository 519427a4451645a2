"""What to read. The runner decides how."""
