"""Far fields, as simulators and antenna ranges save them."""
