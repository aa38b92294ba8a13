"""On and off regions, significance, maps and response functions."""
