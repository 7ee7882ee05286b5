"""Sphinx settings. The build needs no network if MNE_SMC_DATA names the recordings."""

import mne
import pyvista
from sphinx.application import Sphinx

import mne_smc

project, author = "mne-smc", "The mne-smc developers"
copyright = f"2026, {author}"
release = mne_smc.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6}
html_sidebars = {"*": []}

mne.viz.set_3d_backend("pyvistaqt")
pyvista.BUILDING_GALLERY = True
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    # MNE's scraper of Brains is private; pyvista's sees the same windows.
    "image_scrapers": ("matplotlib", "pyvista"),
    "abort_on_example_error": True,
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}


def skip_tuple_fields(
    _app: object, _what: str, _name: str, member: object, skip: bool, _: object
) -> bool:
    """Leave a named tuple's fields to its docstring."""
    return skip or type(member).__name__ == "_tuplegetter"


def setup(app: Sphinx) -> None:
    """Register the hook."""
    app.connect("autodoc-skip-member", skip_tuple_fields)
