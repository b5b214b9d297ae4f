"""Test error on held-out rows."""
