"""The worker's job of listing the pairs in a file, without checking them."""

from dstar_check.loader.faults import excusing
from dstar_check.loader.importer import importing
from dstar_check.results import Result
from dstar_check.subjects.marks import Marks
from dstar_check.worker.jobs import Channel


def list_file(channel: Channel, file: str, texts: dict[str, str]) -> None:
    """Silent if the file cannot be loaded: checking it tells why."""
    with importing(texts) as importer, excusing():
        marks = Marks(importer.load(file))
        blanks = [
            Result(pair.heading.file, pair.heading.line, *pair.names, "error").to_json()
            for pair in marks.pairs()
        ]
        channel.send("pairs", pairs=blanks, sound=not marks.errors)
