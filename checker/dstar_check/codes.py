"""Every code that a finding can have. `docs/findings.md` and SARIF's rules are made from these."""

import enum
from typing import Self


class Effect(enum.Enum):
    """What a finding means for its check."""

    FAILS = "The check fails"
    WARNS = "A warning, which fails only under `--strict`"
    NO_VERDICT = "No verdict"
    NO_CHECK = "The check cannot be made"


class Code(enum.StrEnum):
    """A code equals, prints and serialises as its string, which never changes once released."""

    effect: Effect
    summary: str
    explanation: str  # in Markdown, with links relative to `docs/`

    def __new__(cls, value: str, effect: Effect, summary: str, explanation: str) -> Self:
        code = str.__new__(cls, value)
        code._value_, code.effect, code.summary = value, effect, summary
        code.explanation = " ".join(explanation.split())
        return code

    def __repr__(self) -> str:
        return repr(self.value)

    @classmethod
    def named(cls, text: str) -> "Code":
        """Raises `KeyError` for an unknown code."""
        return {code.value: code for code in cls}[text]

    WRONG_STAGE = (
        "wrong-stage",
        Effect.FAILS,
        "A statement of the derivative is wrong.",
        """The result is wrong, and this statement is the cause: an edit of it makes the derivative
        pass, or the result is right once it has the value that its name claims. Where an edit on
        another line would do as well, that line is listed too.""",
    )
    WRONG_DERIVATIVE = (
        "wrong-derivative",
        Effect.FAILS,
        "The derivative is wrong, at a line that is not certain.",
        """The result is wrong, but no statement is certain, or the derivative has no source. The
        finding is on the likeliest statement and lists the other suspects. Naming the intermediates
        (`a_x`, `a_bar`) narrows them down.""",
    )
    WRONG_VALUE = (
        "wrong-value",
        Effect.FAILS,
        "The value returned with the derivative is wrong.",
        """The value returned beside the derivative differs from the function's.""",
    )
    WRONG_SHAPE = (
        "wrong-shape",
        Effect.FAILS,
        "The derivative has the wrong shape.",
        """The result fits none of the [layouts](marks.md). A transposed Jacobian is never accepted
        unless it is marked `layout="inputs-first"`.""",
    )
    OTHER_CONVENTION = (
        "other-convention",
        Effect.FAILS,
        "The derivative is right in a convention that its mark does not declare.",
        """The whole check passes with the [option](marks.md) that the finding shows. If the callers
        expect that convention, add the option. No edit of the code is offered.""",
    )
    WRONG_DEFAULT = (
        "wrong-default",
        Effect.FAILS,
        "The derivative's default differs from the function's.",
        """The function and its derivative give a parameter different defaults, so a caller who
        leaves it out of both gets a wrong derivative.""",
    )
    RAISES = (
        "raises",
        Effect.FAILS,
        "The derivative raises an exception.",
        """The derivative raises an exception where the function has a value and a slope.""",
    )
    NOT_REPEATABLE = (
        "not-repeatable",
        Effect.FAILS,
        "The derivative gives two results for one input.",
        """A second call with the same input gives another result. The usual cause is a buffer that
        is never cleared.""",
    )
    STALE_STATE = (
        "stale-state",
        Effect.FAILS,
        "The derivative keeps state from an earlier call.",
        """The result depends on the call before. The usual cause is a buffer that only some
        branches write. [Adding up gradients on purpose](coverage.md#a-second-call) is no fault.""",
    )
    ASYMMETRIC_HESSIAN = (
        "asymmetric-hessian",
        Effect.FAILS,
        "The Hessian is not symmetric.",
        """An entry differs from its mirror image. This follows the finding that names the line.""",
    )
    MISSING_ENTRY = (
        "missing-entry",
        Effect.FAILS,
        "The sparse pattern lacks an entry.",
        """A sparse matrix has no place for an entry that is not zero.""",
    )
    CANNOT_WRITE = (
        "cannot-write",
        Effect.FAILS,
        "A repair cannot be written.",
        """`--fix` has a repair but cannot write it. The file or its folder is read-only, the file
        changed during the run, its encoding lacks a character of the repair, or the disk is full.
        Remove the cause and run `--fix` again.""",
    )
    SINGULAR_POINT = (
        "singular-point",
        Effect.WARNS,
        "The derivative has no finite result at a special point.",
        """At zero, at equal entries or at a threshold, the derivative raises or is not finite
        although the true one is. Random inputs never meet these points; a simulation's first frame
        often does. It is also given where a right formula overflows in a piece that lies far
        out.""",
    )
    UNREACHED_BRANCH = (
        "unreached-branch",
        Effect.WARNS,
        "A branch was not checked.",
        """No input that was tried lies in this branch, or in one piece of this `abs`, `clip`, table
        or other [switch](coverage.md#pieces). That piece is unchecked.""",
    )
    GUARDED_DOMAIN = (
        "guarded-domain",
        Effect.WARNS,
        "The derivative was checked only where a guard is inactive.",
        """The derivative is wrong only where a [guard](coverage.md#guards) is active, at inputs
        that dstar guessed. The finding is on the guard, and its note gives the `inputs=` that keep
        clear of it.""",
    )
    INCONCLUSIVE = (
        "inconclusive",
        Effect.NO_VERDICT,
        "A wrong derivative would have passed too.",
        """No reference is accurate enough to notice if the derivative were doubled. Choose `inputs`
        at which the function visibly changes.""",
    )
    UNMATCHED_GUESS = (
        "unmatched-guess",
        Effect.NO_VERDICT,
        "A discovered pair may be no pair.",
        """Under `--discover`, a pair cannot be read or run, and the message says why. Or only two
        names suggest it, no entry matches, and no small edit mends it: `def f(x)` beside an
        unrelated `def df(x)`. It is a warning and fails nothing. If it is a derivative, mark
        it.""",
    )
    UNFINISHED = (
        "unfinished",
        Effect.NO_VERDICT,
        "The derivative is still being written.",
        """Only the editor gives this, for a derivative that has no `return` at its end or uses a
        name that is not defined. The stages that are finished are checked, and the derivative does
        not pass. On the command line the same derivative fails.""",
    )
    SKIPPED_CELL = (
        "skipped-cell",
        Effect.NO_VERDICT,
        "The check depends on a notebook cell that was not run.",
        """A part of a notebook that dstar does not run holds a mark, or may set a name that the
        check needs. It may be a cell that does not parse, a `%%` cell, or a line such as `k =
        !command`. No verdict is given on a value that may be stale. Move the code to a cell of
        plain Python, or write `# dstar: ignore[skipped-cell]` on the derivative's `def`.""",
    )
    BAD_MARK = (
        "bad-mark",
        Effect.NO_CHECK,
        "A mark is wrong.",
        """A mark, one of its options or a declared input is wrong. It is never skipped
        silently.""",
    )
    UNKNOWN_INPUTS = (
        "unknown-inputs",
        Effect.NO_CHECK,
        "The inputs could not be guessed.",
        """The derivative cannot run on inputs whose shapes dstar had to guess. The message shows
        the `inputs=` to write.""",
    )
    FUNCTION_FAILS = (
        "function-fails",
        Effect.NO_CHECK,
        "The function has no value at any input tried.",
        """The function raises, or is not finite, at every input tried. It is also given where the
        derivative cannot import a module, or read a file or the keyboard.""",
    )
    COMPLEX_VALUES = (
        "complex-values",
        Effect.NO_CHECK,
        "A result is complex.",
        """A result may be complex only where a [variable is](marks.md#complex-arguments). Declare
        it with `dtype=complex`, or return the real and imaginary parts as two outputs.""",
    )
    RANDOM_FUNCTION = (
        "random-function",
        Effect.NO_CHECK,
        "The function is random.",
        """The function gives two values for one input. Seed it inside, or pass the random numbers
        in.""",
    )
    CANNOT_LOAD = (
        "cannot-load",
        Effect.NO_CHECK,
        "The file cannot be loaded.",
        """The file cannot be read, parsed or imported.""",
    )
    TIMEOUT = (
        "timeout",
        Effect.NO_CHECK,
        "The time limit was reached.",
        """Loading the file, or one check, took longer than `--timeout`. The finding is on the line
        that was running. The other checks go on.""",
    )
    CRASH = (
        "crash",
        Effect.NO_CHECK,
        "The code ended the interpreter.",
        """The code ended the interpreter, called `sys.exit` or ran out of memory.""",
    )
    NOT_FOUND = (
        "not-found",
        Effect.NO_CHECK,
        "No marked function has this name.",
        """Nothing marked has the name given: `dstar-check model.py::enrgy`.""",
    )
    NO_INTERPRETER = (
        "no-interpreter",
        Effect.NO_CHECK,
        "The interpreter cannot be used.",
        """The interpreter cannot be started, is older than 3.11 or has no NumPy: `dstar-check
        --python /no/such/python`.""",
    )
    INTERNAL_ERROR = (
        "internal-error",
        Effect.NO_CHECK,
        "dstar itself failed.",
        """dstar itself failed, in loading a file or in a check, for example with `RecursionError`
        on an expression that is nested thousands deep. The message names the place in dstar, for a
        bug report.""",
    )
