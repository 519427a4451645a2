"""The emulated board: its controller, its registers or chips, its cable and its ports."""
