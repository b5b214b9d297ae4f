"""The studies that `NBS.power` can simulate; it refuses the others, and says what to do."""

from nbsmodels.errors import OptionError
from nbsmodels.selection import SelectOptions
from nbsmodels.selection.search.dependence import cluster_roles
from nbsmodels.selection.selectors import selector_for


def check_scope(options: SelectOptions) -> None:
    """Raise an OptionError unless independent rows or clusters can stand for this study."""
    if selector_for(options).fixed:
        raise OptionError("A fixed selection does not depend on the data; name a selector.")
    if cluster_roles(options.clusters)[1] is not None:
        raise OptionError(
            "power() draws whole clusters, so cluster= must not be crossed. Give one column, and "
            "the other as an adjuster, after '|'."
        )
    if options.run_length is not None:
        raise OptionError(
            "power() simulates independent rows, and takes no block_length=. Simulate series with "
            "the dependence that you expect, and call select() on each."
        )
    if options.strata is not None:
        raise OptionError("power() takes no strata=. Give the strata as an adjuster, after '|'.")
