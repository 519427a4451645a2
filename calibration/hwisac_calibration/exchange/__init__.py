"""Other programs' files, in and out: tables, Touchstone, CITI and MATLAB."""
