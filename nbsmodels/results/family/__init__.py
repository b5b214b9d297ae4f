"""What differs in the results of a fit under a family or an offset."""
