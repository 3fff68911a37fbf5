"""The documentation site: ``sphinx-build -W -c docs . build/site``, from the repository's root.

The root is the source folder, so that a relative link means the same on the site and in a repository browser.
"""

from pp_storage_opt import __version__

project = "pp_storage_opt"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**.md", "tutorials/**.ipynb"]
exclude_patterns = [".*", "**/.ipynb_checkpoints", "build"]  # spares a walk through virtual environments

# Math as GitHub writes it: $...$ in a line, and a fenced block named math.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

nb_execution_mode = "off"  # the notebooks hold their output, and the tests run them

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_custom_sections = [("Attributes", "params_style")]  # as a list, so that an entry may name several

html_theme = "furo"
html_title = f"{project} {release}"
html_extra_path = ["site/index.html"]  # leads to the first page
html_static_path = ["site/site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
