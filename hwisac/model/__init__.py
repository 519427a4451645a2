"""The wideband near-field model. docs/model.md gives the equations."""
