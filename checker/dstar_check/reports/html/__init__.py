"""The report as one page that needs no script, no network and no other file."""

from dstar_check.reports.html.page import render_page

__all__ = ["render_page"]
