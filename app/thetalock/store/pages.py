"""Fills the HTML templates of resources/pages. Every value is escaped, so text stays text."""

from importlib import resources

import jinja2

from thetalock import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(str(resources.files("thetalock_resources.pages"))),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def fill_page(template: str, /, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(version=__version__, **values)
