"""Reading and writing files safely: TOML that people write, archives that hwisac writes."""
