"""The design methods: ways to choose the switches and the phase codes."""
