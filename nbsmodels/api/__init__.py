"""The keywords of the public calls, and the one pipeline that they start."""
