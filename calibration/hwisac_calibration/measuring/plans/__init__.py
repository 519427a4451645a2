"""What to read, as generators of batches. `runner.run` carries one out."""
