"""Sweeps, as network analysers save them."""
