"""What users see: the summary, figures and the HTML page."""
