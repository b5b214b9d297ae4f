"""The summary: its content, its wording, its renderers and the HTML report."""
