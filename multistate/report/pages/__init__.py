"""The report: one HTML file of tables and charts that the reader can switch."""
