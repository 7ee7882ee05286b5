"""Pictures of a result. A dipole has the same colour in all of them."""

from ._clusters import plot_clusters
from ._compare import plot_comparison
from ._components import plot_components
from ._cortex import plot_cortex
from ._curves import plot_count, plot_history, plot_time_courses
from ._fields import plot_fields
from ._group import plot_group
from ._mri import plot_mri
from ._report import add_to_report
from ._volume import plot_locations

__all__ = [
    "add_to_report",
    "plot_clusters",
    "plot_comparison",
    "plot_components",
    "plot_cortex",
    "plot_count",
    "plot_fields",
    "plot_group",
    "plot_history",
    "plot_locations",
    "plot_mri",
    "plot_time_courses",
]
