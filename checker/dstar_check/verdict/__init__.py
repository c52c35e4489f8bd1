"""Whether a derivative is right: samples, references and their comparison."""
