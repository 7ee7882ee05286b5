"""A set of results, one per window, epoch or component."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from .._inputs.channels import check_type
from .record import FitSet
from .single import SMCResult, fit_of

if TYPE_CHECKING:
    from pandas import DataFrame


class SMCResults(Sequence[SMCResult | None]):
    """A sequence with one :class:`SMCResult` per fit, and None where a fit failed.

    The calls for many fits return one. To gather your own, such as a group's on the template, pass
    a list: ``SMCResults([first, second])``.

    Parameters
    ----------
    results : list of SMCResult
        The results.
    errors : dict of int to str | None
        Why each result that is None failed, by its index.
    labels : list of dict | None
        For each result, the values of further columns for the tables: ``{"subject": "01"}``.

    Attributes
    ----------
    errors : dict of int to str
        Why each failed fit failed, by its index.
    """

    def __init__(
        self,
        results: Iterable[SMCResult | None],
        errors: Mapping[int, str] | None = None,
        labels: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        self._results = [results] if isinstance(results, SMCResult) else list(results)
        for result in self._results:
            check_type("Each result", result, (SMCResult, type(None)), "an SMCResult")
        self.errors = dict(errors or {})
        labels = [{}] * len(self._results) if labels is None else labels
        if len(labels) != len(self._results) or not all(isinstance(x, Mapping) for x in labels):
            raise ValueError(
                f"labels must hold a dict, such as dict(subject='01'), for each of the "
                f"{len(self._results)} results."
            )
        self._labels = [dict(label) for label in labels]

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

    def save(self, fname: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write all fits to one HDF5 file for :func:`read_smc`, with what they share stored once.

        Parameters
        ----------
        fname : path-like
            A name that ends in ``.h5``, by convention in ``-smc.h5``.
        overwrite : bool
            Whether to replace an existing file. A failed write changes nothing.
        """
        from .files.io import write_fits

        write_fits(fits_of(self), fname, overwrite)


def fits_of(results: SMCResults) -> FitSet:
    """Return the records behind a set of results, and refuse anything else."""
    check_type("results", results, SMCResults, "an SMCResults, such as SMCResults([first, second])")
    fits = [None if result is None else fit_of(result) for result in results]
    return FitSet(fits, results.errors, results._labels)
