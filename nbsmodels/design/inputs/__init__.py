"""Frames, arrays and group specifications, as callers give them."""
