- id: dstar-check
  name: dstar-check
  description: Check hand-written derivatives.
  entry: dstar-check
  language: python
  types_or: [python, jupyter]
  # Changing a function can break a derivative in a file that did not change.
  pass_filenames: false
  require_serial: true
