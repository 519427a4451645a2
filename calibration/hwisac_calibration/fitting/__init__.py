"""Calibration: which readings to take, and the fit that explains them."""
