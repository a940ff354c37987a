"""Small tools that every layer uses. They are light to import, so that `cpme --help` is quick."""
