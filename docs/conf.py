"""Builds the manual: `sphinx-build -W docs docs/_build`."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import sklearn_transport

project = "sklearn-transport"
author = "The sklearn-transport developers"
release = sklearn_transport.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autosummary", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build", "_templates", "examples"]
templates_path = ["_templates"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_copyright = html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_theme_options = {"header_links_before_dropdown": 4, "secondary_sidebar_items": ["page-toc"]}
html_context = {"default_mode": "auto"}
html_math_renderer = "mathml"


def reset_argv(configuration, script):
    """Keep the voter study small."""
    return ["40000", "40000", "30"] if script["src_file"].endswith("voter_study.py") else []


suppress_warnings = ["config.cache"]  # which can't hold that function
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "reset_argv": reset_argv,
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "show_signature": False,
    "write_computation_times": False,
    "capture_repr": (),
    "remove_config_comments": True,
}


def _as_mathml(translator, node):
    """Browsers set MathML themselves, so the manual needs no script from the network."""
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def _hide_inherited(app, what, name, member, skip, options):
    """Leave scikit-learn's own methods to its manual."""
    return (
        True
        if str(getattr(member, "__module__", "")).startswith("sklearn.")
        or name.endswith("_request")
        else None
    )


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.connect("autodoc-skip-member", _hide_inherited)
