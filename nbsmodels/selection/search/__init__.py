"""The search among covariate groups, each tested given the others."""
