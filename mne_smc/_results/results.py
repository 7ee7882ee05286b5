"""A set of results, one per window, epoch or component."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .result import SMCResult

if TYPE_CHECKING:
    from pandas import DataFrame


class SMCResults(Sequence[SMCResult | None]):
    """A sequence with one :class:`SMCResult` per fit, and None where a fit failed.

    Attributes
    ----------
    errors : dict of int to str
        Why each failed fit failed, by its index.
    """

    def __init__(
        self, results: list[SMCResult | None], errors: dict[int, str], labels: list[dict[str, Any]]
    ) -> None:
        self._results, self.errors, self._labels = results, errors, labels

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            return self._results[index]
        kept = range(len(self))[index]
        errors = {new: self.errors[old] for new, old in enumerate(kept) if old in self.errors}
        return SMCResults(self._results[index], errors, self._labels[index])

    def __repr__(self) -> str:
        n_dipoles = sum(result.n_dipoles for result in self if result)
        return f"<SMCResults | {len(self)} fits, {len(self.errors)} failed, {n_dipoles} dipoles>"

    def to_data_frame(self, **kwargs: Any) -> "DataFrame":
        """Return a table with a row for every dipole of every fit.

        Parameters
        ----------
        **kwargs
            As in :meth:`SMCResult.to_data_frame`.

        Returns
        -------
        table : pandas.DataFrame
            Its columns, after the fit's index, its window or epoch, and its number of dipoles
            with that number's probability.
        """
        import pandas as pd

        from .table import COLUMNS

        tables = []
        for index, (result, label) in enumerate(zip(self, self._labels, strict=True)):
            if result and result.n_dipoles:
                chance = result.n_dipoles_probability[result.n_dipoles]
                counts = {"n_dipoles": result.n_dipoles, "n_dipoles_probability": chance}
                tables.append(result.to_data_frame(**kwargs).assign(fit=index, **label, **counts))
        columns = [
            "fit",
            *next(iter(self._labels), ()),
            "n_dipoles",
            "n_dipoles_probability",
            *COLUMNS,
        ]
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
        return table.reindex(columns=columns)
