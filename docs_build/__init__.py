"""What builds the manual. `python -m docs_build PAGE.md` runs one page and prints its results."""
