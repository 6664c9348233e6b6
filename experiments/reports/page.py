"""One self-contained HTML page for a result."""

import base64
import json
import os
from pathlib import Path

import jinja2
from markupsafe import Markup

from experiments.reports.figures import draw_all, image
from experiments.reports.targets import GENERATOR, check_page_path
from simq._version import __version__
from simq.files.text import write_atomically
from simq.results.base import Result
from simq.results.render import html_details, html_opening
from simq.results.text import printable


def report(result: Result, path: str | os.PathLike[str], *, command: str | None = None) -> Path:
    """Write `result` as a page that needs no network; `command` is shown as the way to repeat it."""
    page = check_page_path(path)
    plots = [(name, base64.b64encode(image(figure, "svg")).decode()) for name, figure in draw_all(result)]
    summary = result._summary()
    templates = jinja2.Environment(loader=jinja2.PackageLoader("experiments.reports", "."), autoescape=True)
    html = templates.get_template("page.html").render(
        generator=GENERATOR,
        version=__version__,
        title=printable(summary.title),
        opening=Markup(html_opening(summary)),
        details=Markup(html_details(summary)),
        plots=plots,
        command=command and printable(command),
        model=summary.model and json.dumps(summary.model.to_dict()),
    )
    page.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(page, html.encode(errors="backslashreplace"))
    return page
