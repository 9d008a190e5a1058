"""Build with: sphinx-build -W docs docs/_build

Add ``-t offline`` to fetch nothing, and ``-D plot_gallery=0`` to run no tutorial.
"""

import logging
import sys
from pathlib import Path

import skeeg

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project, release = "skeeg", skeeg.__version__
author = "the skeeg developers"
copyright = f"2026, {author}"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.viewcode",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx_design",
    "sphinx_gallery.gen_gallery",
    "api_pages",
]
exclude_patterns = ["_build"]
smartquotes = False  # quotes in docstrings are mostly Python's

myst_enable_extensions = ["amsmath", "colon_fence", "dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples/tutorials",
    "gallery_dirs": "generated/tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "backreferences_dir": "generated/uses",
    "doc_module": ("skeeg",),
    "reference_url": {"skeeg": None},
    "reset_modules": ("matplotlib", "tutorial_style.apply"),
    "capture_repr": ("_repr_html_", "__repr__"),
    "ignore_repr_types": r"matplotlib\.|^<class 'list'>",
    "min_reported_time": float("inf"),
    "image_srcset": ["2x"],
    "download_all_examples": False,
    "write_computation_times": False,
    "remove_config_comments": True,
}

html_theme = "pydata_sphinx_theme"
html_title = f"skeeg {release}"
html_static_path = ["_static"]
html_css_files = ["skeeg.css"]
html_copy_source = False
html_sidebars = {"index": [], "results": []}
html_theme_options = {
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
    "secondary_sidebar_items": {"**": ["page-toc"], "index": []},
    "show_toc_level": 2,
}
copybutton_exclude = ".linenos, .gp, .go"

intersphinx_timeout = 10
if "offline" not in tags:  # noqa: F821 (Sphinx defines it)
    intersphinx_mapping = {
        "matplotlib": ("https://matplotlib.org/stable", None),
        "mne": ("https://mne.tools/stable", None),
        "numpy": ("https://numpy.org/doc/stable", None),
        "pandas": ("https://pandas.pydata.org/docs", None),
        "python": ("https://docs.python.org/3", None),
        "scipy": ("https://docs.scipy.org/doc/scipy", None),
        "sklearn": ("https://scikit-learn.org/stable", None),
        "skorch": ("https://skorch.readthedocs.io/en/stable", None),
        "torch": ("https://docs.pytorch.org/docs/stable", None),
    }


def _forgive_unreachable_site(record: logging.LogRecord) -> bool:
    """Another project's site being down costs only the links to it, and must not fail -W."""
    if "failed to reach any of the inventories" in str(record.msg):
        record.levelno, record.levelname = logging.INFO, "INFO"
    return True


logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(_forgive_unreachable_site)
