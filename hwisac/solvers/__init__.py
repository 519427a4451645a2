"""The digital step: the best baseband for a fixed analog network."""
