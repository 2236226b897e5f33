"""Sphinx builds the site from these Markdown pages. It fetches nothing."""

import mtd_gym

project, release = "mtd-gym", mtd_gym.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme, html_title = "furo", f"mtd-gym {release}"
html_show_copyright = False
