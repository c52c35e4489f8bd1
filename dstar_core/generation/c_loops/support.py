"""The part of the native back end's own C that a file needs, without any compiler's extensions."""

import re

from dstar_core.backends.c import C
from dstar_core.native.c.routines import header

_CONDITIONAL = re.compile(r"^#if(n?)def \w+\n(.*?)(?:^#else\n(.*?))?^#endif\n", re.M | re.S)
# A definition starts in the first column, with any comment, and goes on in indented lines.
_DEFINITION = re.compile(r"^(?:/\*.*?\*/\n)?[#a-z][^\n]*\n(?:[ }][^\n]*\n)*", re.M | re.S)
_DEFINED = re.compile(r"^#define (\w+)|^static [^(]*?(\w+)\(|^\} (\w+);|^(enum) ", re.M)


def support_for(code: str) -> str:
    """The includes, and the definitions that the code uses, directly or not."""
    text = _CONDITIONAL.sub(lambda m: m[2] if m[1] else m[3] or "", header("memory.h"))
    text = text.replace("DSTAR_CALL_FAILED", "DSTAR_WRONG_SIZE")  # this code makes no calls
    definitions = _DEFINITION.findall(text)
    includes = [each for each in definitions if each.startswith("#include")]
    words, kept = {"enum", *re.findall(r"\w+", code)}, set[str]()
    while new := [d for d in definitions if d not in kept and not words.isdisjoint(_names(d))]:
        kept.update(new)
        words.update(re.findall(r"\w+", "".join(new)))
    needed = [each for each in definitions if each in kept]
    return "\n".join(["".join(includes), *needed, *C.helpers_of(code)])


def _names(definition: str) -> list[str]:
    return ["".join(groups) for groups in _DEFINED.findall(definition)]
