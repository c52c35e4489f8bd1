"""The process in which the code of users runs."""
