"""From terms to columns, and their replay on new rows."""
