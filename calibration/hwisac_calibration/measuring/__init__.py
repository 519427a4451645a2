"""Visiting positions and states: one runner, and one way to resume and to follow drift."""
