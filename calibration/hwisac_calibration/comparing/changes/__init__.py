"""What differs between two designs, register images, calibrations or measurements."""
