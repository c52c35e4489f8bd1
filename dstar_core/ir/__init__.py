"""The typed program between tracing and code: sizes, primitives, instructions and regions."""
