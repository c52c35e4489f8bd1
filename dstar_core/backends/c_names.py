"""The names that generated C cannot give to its variables, and to its functions."""

import re

from dstar_core.errors import UnsupportedError
from dstar_core.marks import ORDER

_KEYWORDS = """alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t
char16_t char32_t class co_await co_return co_yield compl concept const const_cast consteval
constexpr constinit continue contract_assert decltype default delete do double dynamic_cast else
enum explicit export extern false float for friend goto if inline int long mutable namespace new
noexcept not not_eq nullptr operator or or_eq private protected public register reinterpret_cast
requires restrict return short signed sizeof static static_assert static_cast struct switch template
this thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned using
virtual void volatile wchar_t while xor xor_eq"""
# Those in lower case that take no arguments, from the included headers and from compilers.
_MACROS = "errno i386 linux math_errhandling unix"
# A variable may hide any other name of the library, but not one that the code itself uses.
_USED = "copysign int64_t main memcpy ptrdiff_t uint64_t"
RESERVED = frozenset(f"{_KEYWORDS} {_MACROS} {_USED}".split())
USED_BY_LOOPS = ("calloc", "free", "int32_t", "memset", "size_t", "uintptr_t")

_MATHEMATICS = """a?(sin|cos|tan)h?(pi)?|atan2(pi)?|cbrt|ceil|copysign|drem|erfc?|exp(2|10)?(m1)?
|fabs|fdim|finite|floor|fma|fmax|fmin|fmod|fpclassify|frexp|[lt]?gamma|hypot|i?logb|[jy][01n]|ldexp
|is(finite|inf|nan|normal|unordered|(greater|less)(equal)?|lessgreater)|l?l?(rint|round)|lerp|modf
|log(2|10|1p)?|nan|nearbyint|next(after|toward|up|down)|pow|remainder|remquo|scalb(l?n)?|signbit
|significand|sincos|r?sqrt|trunc"""
_OTHERS = """abort|l?l?(abs|div)|alloca|atexit|ato(f|i|ll?)|b(cmp|copy|search|zero)|exit|ffs|free
|getenv|r?index|(c|m|re|aligned_)alloc|mem(chr|cmp|move|set)|offsetof|qsort|s?rand(om)?|signgam|std
|system|str(n?(cat|cmp|cpy|len|dup)|r?chr|coll|c?spn|error|pbrk|sep|str|to[dfkl]|xfrm)|\\w+_t"""
_DECLARED = re.compile(rf"({_MATHEMATICS})[fl]?|{_OTHERS}|(?i:dstar_)\w*|_\w*", re.VERBOSE)


def plain_name(path: str) -> str:
    """A name in ASCII that no standard macro in capitals has."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", path.removeprefix("self.")).strip("_")
    name = name.lower() if re.match(r"[A-Z][A-Z0-9_]{2}", name) else name
    return name if re.match(r"(?!dstar_)[A-Za-z]", name) else f"x{name}"


def require_function_name(name: str) -> None:
    is_taken = name in RESERVED or (_DECLARED.fullmatch(name) and not _is_derivative(name))
    if is_taken or re.fullmatch(r"NAN|NULL|INFINITY|(HUGE|M|FP|DBL|FLT|U?INT\d*)_[A-Z\d_]+", name):
        raise UnsupportedError(
            f"`{name}` cannot be the name of a C function, as C or its library has it; give "
            "another `name`"
        )


def _is_derivative(name: str) -> bool:
    """Whether it ends as the names that dstar chooses do, and so as none of the library's."""
    return name.rpartition("_")[2] in ORDER
