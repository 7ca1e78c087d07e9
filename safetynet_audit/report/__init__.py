"""Views of a record: terminal, HTML, PDF, CSV, SARIF, JUnit, GitHub and Markdown."""
