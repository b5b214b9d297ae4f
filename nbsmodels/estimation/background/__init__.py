"""The background: effects outside the selected blocks, too small or too scattered to list."""
