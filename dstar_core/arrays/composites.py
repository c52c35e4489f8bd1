"""Values that are made of traced arrays, but are not arrays of reals."""


class Composite:
    """The program holds only its parts."""

    __slots__ = ()
    misuse: str  # the refusal where an array of reals is needed

    @property
    def example(self) -> object:
        """What a plain run has in its place."""
        raise NotImplementedError
