"""An extension of griffe: show the docstrings that `api.entry_points` completes at import."""

import inspect
import pkgutil

import griffe


class BorrowedDocstrings(griffe.Extension):
    """Replace the source's docstring by the running object's, where it borrows parameters."""

    def on_instance(self, *, obj, **_):
        """Look at each function and class as it is read."""
        if any("borrowing" in str(one.value) for one in getattr(obj, "decorators", ())):
            obj.docstring.value = inspect.getdoc(pkgutil.resolve_name(obj.path))
