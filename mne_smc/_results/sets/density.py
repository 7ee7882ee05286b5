"""A set's density as a plain MNE source estimate that remembers where its points are.

MNE's estimates hold vertex numbers only. The positions go in an attribute, which copies,
arithmetic and pickles keep. It holds no class of this package, so a pickle opens without it.
"""

from typing import Any

import numpy as np

from ..._core.common import Array
from ..._inputs.layout import Layout

_ATTRIBUTE = "_smc_layout"


def make_density_stc(layout: Layout, values: Array) -> Any:
    """Return the source estimate of `SMCResults.get_density`, from a value per point."""
    stc = layout.make_stc(values[:, None], 0.0, 1.0)
    setattr(stc, _ATTRIBUTE, layout._asdict())
    return stc


def unpack_density(stc: Any) -> tuple[Layout, Array]:
    """Return the points and the present values of a density, and refuse any other estimate."""
    layout = Layout(**getattr(stc, _ATTRIBUTE)) if hasattr(stc, _ATTRIBUTE) else None
    if layout is None or not all(map(np.array_equal, stc.vertices, layout.split(layout.vertices))):
        raise TypeError(
            f"The positions of this {type(stc).__name__}'s points are unknown. Only the estimate "
            "from results.get_density() has them, and it loses them in a file or when its vertices "
            "change. Pass the set itself or the result, which read_smc reads from a -smc.h5 file, "
            "or draw the estimate with MNE: stc.plot(src=forward['src'], subjects_dir=...)."
        )
    if stc.data.shape[1] != 1:
        raise ValueError(
            f"A density has one time point, but this has {stc.data.shape[1]}. Choose one with "
            "stc.copy().crop(time, time)."
        )
    values = stc.data[:, 0]
    if np.iscomplexobj(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            "A density is real, finite and nowhere negative, but this one is not. Draw a "
            "difference of densities with MNE: stc.plot(src=forward['src'], subjects_dir=...)."
        )
    return layout, values
