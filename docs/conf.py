"""Build with: sphinx-build -W docs docs/_build"""

from typing import Any

import skeeg

project, release = "skeeg", skeeg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
numpydoc_show_class_members = False
autodoc_typehints = "none"
autodoc_inherit_docstrings = True
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,Module,Pipeline"}


def _skip_borrowed(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leave scikit-learn's own methods to scikit-learn's reference."""
    borrowed = (getattr(member, "__module__", None) or "").startswith("sklearn")
    return skip or name.endswith("_request") or (borrowed and not name.endswith("_scorer"))


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _skip_borrowed)
