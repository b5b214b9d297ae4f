"""statsmodels' own result of a test, with our note. Import it late: statsmodels is slow to load."""

from statsmodels.stats.contrast import ContrastResults


class NotedContrast(ContrastResults):
    """A test that prints what it assumes."""

    def __init__(self, note: str, **test: object) -> None:
        super().__init__(**test)
        self.note = note

    def __str__(self) -> str:
        return f"{self.summary()}\n{self.note}".rstrip()

    __repr__ = __str__
