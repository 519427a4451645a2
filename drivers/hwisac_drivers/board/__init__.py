"""Boards: their profiles, register images, wire protocol and driver."""
