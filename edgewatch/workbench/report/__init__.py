"""Each report is one HTML page that needs no network. Importing this fails without Plotly.

`pages` says what each report holds. `signals`, `space`, `plane`, `cuts` and `curves` make the charts, and
`html` the markup.
"""

from edgewatch.workbench.report.pages import evaluation_page, replay_page, write_training_report

__all__ = ["evaluation_page", "replay_page", "write_training_report"]
