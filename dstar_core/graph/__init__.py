"""The hash-consed graph of scalar expressions."""
