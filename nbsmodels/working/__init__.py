"""A response as a weighted linear model: its link, offset, weights and gaps."""
