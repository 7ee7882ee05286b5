"""The template's source spaces: a grid that fills the skull, and the cortex."""

from functools import lru_cache

import mne
import numpy as np
from mne.transforms import Transform

from .head import make_conductor
from .subject import SUBJECT, template_cortex

#: The spacing (mm) of the source points, unless the user chooses another.
DEFAULT_SPACING = 6.0
#: Nearer (mm) to the skull than this, boundary elements are inexact.
MINDIST = 5.0
#: MNE's subdivisions of the cortex that the template has, and their spacing (mm).
_SUBDIVISIONS = {"ico5": 3.1, "ico4": 6.2, "ico3": 12.4}


def declare_volume(grid: mne.SourceSpaces, subject: str) -> mne.SourceSpaces:
    """Make a grid in the template's space one that MNE can turn into an image, in place.

    MNE calls a grid "discrete" if it was made without an MRI, and then refuses to draw it. Here the
    grid is its own MRI, as a real one would add tens of megabytes to a saved forward solution.
    """
    (part,) = grid
    width, height, depth = map(int, part["shape"])
    part.update(
        type="vol",
        subject_his_id=subject,
        vox_mri_t=part["src_mri_t"].copy(),
        mri_ras_t=Transform("mri", "ras"),
        mri_width=width,
        mri_height=height,
        mri_depth=depth,
    )
    return grid


@lru_cache(maxsize=2)
def make_grid(spacing: float, n_layers: int) -> mne.SourceSpaces:
    """Return the grid in MNI space. It is shared, so copy it before any change."""
    conductor = make_conductor(n_layers)
    grid = mne.setup_volume_source_space(pos=spacing, bem=conductor, mindist=MINDIST)
    return declare_volume(grid, SUBJECT)


@lru_cache(maxsize=2)
def _subdivide(name: str) -> mne.SourceSpaces:
    folder = template_cortex()
    cortex = mne.setup_source_space(folder.name, name, subjects_dir=folder.parent, add_dist="patch")
    for hemisphere in cortex:  # The vertices of fsaverage5 are the first ones of fsaverage.
        hemisphere["subject_his_id"] = SUBJECT
    return cortex


def make_cortex(spacing: float) -> mne.SourceSpaces:
    """Return the cortex at the nearest spacing that it has. It is shared, like the grid."""
    ratios = {name: abs(np.log(own / spacing)) for name, own in _SUBDIVISIONS.items()}
    return _subdivide(min(ratios, key=ratios.__getitem__))
