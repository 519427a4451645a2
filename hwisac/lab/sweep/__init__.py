"""Sweeps: many designs, and many emulated units of each, from one file."""
