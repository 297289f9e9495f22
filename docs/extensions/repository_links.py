"""A Sphinx extension for links to folders of the repository.

MyST checks links to pages, anchors and files, but takes a link to a folder for a broken one. The manual has no page for
a folder, so such a link becomes plain text if the folder exists, and is still reported if it does not.
"""

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx


def unlink_folders(app: Sphinx, doctree: nodes.document) -> None:
    folder = app.env.doc2path(app.env.docname).parent
    for link in list(doctree.findall(pending_xref)):
        is_unresolved_path = link["reftype"] == "myst" and link["refdomain"] is None
        if is_unresolved_path and (folder / link["reftarget"]).is_dir():
            link.replace_self([part for text in link.children for part in text.children])


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", unlink_folders)
