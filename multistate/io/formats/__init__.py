"""The files of statistical packages and of agencies' databases, each as a DataFrame."""
