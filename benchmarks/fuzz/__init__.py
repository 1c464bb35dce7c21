"""These targets fuzz the parsers with Atheris, outside CI."""
