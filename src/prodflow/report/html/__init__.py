"""`report.html`: one file that opens offline."""

from prodflow.report.html.page import write_report

__all__ = ["write_report"]
