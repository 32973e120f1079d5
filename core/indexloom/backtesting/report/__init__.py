"""report.html: the figures of a run, their charts, and the page that holds them."""
