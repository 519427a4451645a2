"""The paper's figures and tables, redrawn, and its claims, tested."""
