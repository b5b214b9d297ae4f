"""Shares of variance with their intervals; docs/shares.md has the equations."""
