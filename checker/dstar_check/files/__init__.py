"""Users' source files and notebooks as text: reading, editing and writing them."""
