"""C that stands alone, for open sizes and for loops that stay loops."""
