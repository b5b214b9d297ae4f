"""The saved fit: its file, its records and their migrations."""
