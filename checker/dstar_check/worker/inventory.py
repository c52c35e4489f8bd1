"""The worker's job of listing the pairs in a file, without checking them."""

from dstar_check.loader.faults import excusing
from dstar_check.loader.importer import importing
from dstar_check.results import Result
from dstar_check.subjects.marks import Marks
from dstar_check.worker.discoveries import Discoveries
from dstar_check.worker.jobs import Channel


def list_file(channel: Channel, file: str, texts: dict[str, str], discover: bool = False) -> None:
    """Silent if the file cannot be loaded: checking it tells why."""
    with importing(texts) as importer, excusing():
        marks = Marks(importer.load(file))
        pairs, lost = marks.pairs(), []
        if discover:
            found = Discoveries(importer, marks.loaded, pairs, [], lambda *_: channel.send("alive"))
            pairs = [*pairs, *(each[0] for each in found.readings.values())]
            lost = [blank for blank, _ in found.lost.values()]
        blanks = [Result(p.heading.file, p.heading.line, *p.names, "error") for p in pairs] + lost
        channel.send("pairs", pairs=[each.to_json() for each in blanks], sound=not marks.errors)
