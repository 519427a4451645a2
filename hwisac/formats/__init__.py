"""Other programs' files of patterns, traces and tables, read into plain arrays."""
