"""The language server: documents in, findings and edits out. It runs no code of the user's."""
