"""The laws that a response may follow, one file each. Importing a file registers its family."""

from nbsmodels.families import binomial, gaussian, negative_binomial, poisson  # noqa: F401
from nbsmodels.families.family import FAMILIES, Family
from nbsmodels.families.reading import family_by_group, is_default

__all__ = ["FAMILIES", "Family", "family_by_group", "is_default"]
