"""Drivers for analysers, power meters and positioners, over pyvisa."""
