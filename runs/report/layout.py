"""The former home of `notebook_html`."""

from peakgain.runs.results.html import notebook_html

__all__ = ["notebook_html"]
