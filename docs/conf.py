"""Sphinx's settings. `make docs` builds the site into docs/_build/html."""

import logging
import sys
import warnings
from pathlib import Path

import lightning  # noqa: F401 (importing it sets the level that is lowered below)

import torchchan

sys.path.insert(0, str(Path(__file__).parent / "_site"))
logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
warnings.filterwarnings("ignore", module="lightning")  # Its advice would put this machine's paths into the pages.

project = "torchchan"
release = torchchan.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
    "reference",
    "equations",
]
exclude_patterns = ["_build"]
default_role = "py:obj"

html_theme = "furo"
html_title = "torchchan"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["_site/static"]
html_css_files = ["site.css"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_typehints_format = "short"
autodoc_preserve_defaults = True
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 100
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "capture_repr": (),
}
