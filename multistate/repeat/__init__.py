"""Return and repeat migration."""
