"""A Summary as plain text and as an HTML fragment."""

import textwrap
from html import escape

from simq.results.summary import Summary, Table, cell_text
from simq.results.text import printable

PROSE_WIDTH = 100


def as_text(summary: Summary) -> str:
    """Aligned columns that never cut a number short, whatever the terminal's width."""
    head = [printable(summary.title)]
    if summary.model:
        head += [_wrapped(line, indent="  ") for line in summary.model.describe().splitlines()]
    parts = ["\n".join(head)]
    if summary.facts:
        parts.append("\n".join(_wrapped(f"{key}: {cell_text(cell)}") for key, cell in summary.facts.items()))
    parts += [_text_table(table) for table in summary.tables if table.rows]
    if summary.code:
        parts.append("\n".join(map(printable, summary.code.splitlines())))
    if notes := summary.all_notes():
        parts.append("\n".join(_wrapped(f"Note: {note}") for note in notes))
    if finding := _finding(summary):
        parts.append(_wrapped(finding))
    return "\n\n".join(parts)


def as_html(summary: Summary) -> str:
    # Jupyter skips typesetting $...$ inside these classes.
    return f'<div class="tex2jax_ignore mathjax_ignore">{html_opening(summary)}{html_details(summary)}</div>'


def html_opening(summary: Summary) -> str:
    """The verdict first, then the model, facts and notes; every text is escaped."""
    parts = [_tag("h1", summary.title)]
    if finding := _finding(summary):
        parts.append(_tag("p", finding, css=f"finding {summary.verdict or ''}"))
    if summary.model:
        lines = "".join(_tag("li", line) for line in summary.model.describe().splitlines())
        parts.append(f'<ul class="model">{lines}</ul>')
    if summary.facts:
        facts = "".join(_tag("li", f"{key}: {cell_text(cell)}") for key, cell in summary.facts.items())
        parts.append(f'<ul class="facts">{facts}</ul>')
    parts += [_tag("p", note, css="note") for note in summary.all_notes()]
    return "".join(parts)


def html_details(summary: Summary) -> str:
    parts = [_html_table(table) for table in summary.tables if table.rows]
    if summary.code:
        parts.append(f"<pre>{escape(summary.code)}</pre>")
    return "".join(parts)


def _finding(summary: Summary) -> str:
    verdict = f"Verdict: {summary.verdict}." if summary.verdict else ""
    return f"{verdict} {summary.headline or ''}".strip()


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        printable(text),
        PROSE_WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _text_table(table: Table) -> str:
    header, rows, numeric = [printable(name) for name in table.columns], table.texts(), table.numeric()
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [printable(table.title)] if table.title else []
    for row in (header, ["-" * width for width in widths], *rows):
        cells = zip(row, widths, numeric, strict=True)
        lines.append("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())
    return "\n".join(lines)


def _tag(name: str, text: str, css: str = "") -> str:
    attribute = f' class="{escape(css.strip())}"' if css else ""
    return f"<{name}{attribute}>{escape(printable(text))}</{name}>"


def _html_table(table: Table) -> str:
    styles = ["number" if numeric else "" for numeric in table.numeric()]

    def row(name: str, cells: list[str]) -> str:
        return f"<tr>{''.join(_tag(name, cell, css) for cell, css in zip(cells, styles, strict=True))}</tr>"

    title = _tag("h2", table.title) if table.title else ""
    head, body = row("th", list(table.columns)), "".join(row("td", cells) for cells in table.texts())
    return f'{title}<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'
