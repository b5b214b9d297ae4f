"""From a formula's text to groups of terms."""
