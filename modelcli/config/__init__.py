"""Settings: frozen dataclasses, read strictly from YAML."""
