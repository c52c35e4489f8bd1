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
        """The result is wrong, and this statement is the cause. dstar knows that in one of two
        ways. Either an edit of the statement makes the derivative pass, or the result becomes right
        once the variable holds what its name promises, such as d(a)/d(x) for `a_x`. If an edit on
        another line would work too, that line is also listed.""",
    )
    WRONG_DERIVATIVE = (
        "wrong-derivative",
        Effect.FAILS,
        "The derivative is wrong, at a line that is not certain.",
        """The result is wrong, but dstar cannot tell for certain which statement is the cause, or
        the derivative has no Python source. The finding is on the likeliest statement, and lists
        the other suspects. To narrow them down, split long formulas into variables with [telling
        names](marks.md#stage-names), such as `a_x` or `a_bar`.""",
    )
    WRONG_VALUE = (
        "wrong-value",
        Effect.FAILS,
        "The value returned with the derivative is wrong.",
        """The code returns the function's value together with the derivative, and that value
        differs from what the function itself returns.""",
    )
    WRONG_SHAPE = (
        "wrong-shape",
        Effect.FAILS,
        "The derivative has the wrong shape.",
        """The result has none of the [shapes that dstar accepts](marks.md#layouts). A Jacobian
        needs a row for each output and a column for each input. If yours is transposed on purpose,
        add `layout="inputs-first"` to its mark.""",
    )
    OTHER_CONVENTION = (
        "other-convention",
        Effect.FAILS,
        "The derivative is right in a convention that its mark does not declare.",
        """The derivative is right if it is read in [another
        convention](marks.md#other-conventions), for example as a force, which is minus the
        gradient. The finding shows the option that declares this. If your callers expect that
        convention, add the option to the mark. dstar offers no edit of the code.""",
    )
    WRONG_DEFAULT = (
        "wrong-default",
        Effect.FAILS,
        "The derivative's default differs from the function's.",
        """The function and its derivative have different defaults for the same parameter. A caller
        who relies on the defaults gets a wrong derivative.""",
    )
    STALE_CODE = (
        "stale-code",
        Effect.FAILS,
        "Generated code no longer fits its function.",
        """The function, its parameters or their defaults have changed since dstar generated this
        derivative. [Generate it again](editor-generating.md#when-the-function-changes), with the
        editor's quick fix or with `dstar-generate --write`. No line of it is blamed.""",
    )
    RAISES = (
        "raises",
        Effect.FAILS,
        "The derivative raises an exception.",
        """The derivative raises an exception at an input where the function is defined and
        differentiable.""",
    )
    NOT_REPEATABLE = (
        "not-repeatable",
        Effect.FAILS,
        "The derivative gives two results for one input.",
        """Calling the derivative twice with the same input gives two different results. The usual
        cause is a buffer that is never cleared.""",
    )
    STALE_STATE = (
        "stale-state",
        Effect.FAILS,
        "The derivative keeps state from an earlier call.",
        """The result depends on the input of the previous call. The usual cause is a buffer that
        only some branches write. A layer that [adds up its gradients on
        purpose](coverage.md#a-second-call) does not get this finding.""",
    )
    ASYMMETRIC_HESSIAN = (
        "asymmetric-hessian",
        Effect.FAILS,
        "The Hessian is not symmetric.",
        """The entry `[i, j]` of the Hessian differs from the entry `[j, i]`. This finding comes
        after the one that names the wrong line.""",
    )
    MISSING_ENTRY = (
        "missing-entry",
        Effect.FAILS,
        "The sparse pattern lacks an entry.",
        """An entry of the true derivative is not zero, but the sparse matrix does not store that
        entry.""",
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
        """The derivative raises, or returns NaN or infinity, at a special input where the true
        derivative is finite. dstar tries zeros, equal entries and the thresholds in the code.
        Random tests never hit such inputs, but a simulation's first frame often does. You also get
        this warning if a right formula overflows in a branch for very large inputs.""",
    )
    UNREACHED_BRANCH = (
        "unreached-branch",
        Effect.WARNS,
        "A branch was not checked.",
        """None of the inputs that dstar tried reaches this branch, or one side of this `abs`,
        `clip`, table or other [switch](coverage.md#pieces). So the derivative is not checked there.
        If the branch matters, declare `inputs` that reach it.""",
    )
    GUARDED_DOMAIN = (
        "guarded-domain",
        Effect.WARNS,
        "The derivative was checked only where a guard is inactive.",
        """The function has a [guard](coverage.md#guards), such as a clamp that keeps a logarithm
        finite, and the derivative is wrong only where that guard takes effect. dstar guessed those
        inputs, so your program may never use them. The finding is on the guard, and its note gives
        the `inputs=` that avoid it.""",
    )
    INCONCLUSIVE = (
        "inconclusive",
        Effect.NO_VERDICT,
        "A wrong derivative would have passed too.",
        """dstar could not work out the true derivative accurately enough to judge yours: twice your
        result would have passed too. Choose `inputs` at which the function visibly changes.""",
    )
    UNMATCHED_GUESS = (
        "unmatched-guess",
        Effect.NO_VERDICT,
        "A discovered pair may be no pair.",
        """dstar guessed that two unmarked functions are a function and its derivative, and could
        not confirm it. Either it could not read or run them, and the message says why. Or only
        their names suggest a pair, as with `def f(x)` beside an unrelated `def df(x)`: no entry
        matches, and no small edit makes one match. This is a warning, which fails only under
        `--strict`. If the two are a pair, mark the derivative.""",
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
        """dstar did not run a part of the notebook, and that part holds a mark or may set a
        variable that the check needs. It may be a cell that does not parse, a `%%` cell, or a line
        such as `k = !command`. dstar gives no verdict, since it might be using an old value. Move
        the code to a cell of plain Python. If the cell does not matter, write `# dstar:
        ignore[skipped-cell]` on the derivative's `def`.""",
    )
    BAD_MARK = (
        "bad-mark",
        Effect.NO_CHECK,
        "A mark is wrong.",
        """There is a mistake in a mark, in one of its options or in a declared input. dstar always
        reports such a mark, so that a typo cannot switch a check off.""",
    )
    UNKNOWN_INPUTS = (
        "unknown-inputs",
        Effect.NO_CHECK,
        "The inputs could not be guessed.",
        """dstar had to guess the shapes of the inputs, and the derivative does not run on them. The
        message shows the guess as an `inputs=` option. Correct it and add it to the mark.""",
    )
    FUNCTION_FAILS = (
        "function-fails",
        Effect.NO_CHECK,
        "The function has no value at any input tried.",
        """The function raises, or returns NaN or infinity, at every input that dstar tried. Declare
        `inputs` inside its domain. You also get this finding if the derivative cannot import a
        module, open a file or read from the keyboard.""",
    )
    COMPLEX_VALUES = (
        "complex-values",
        Effect.NO_CHECK,
        "A result is complex.",
        """The function returns complex numbers, but its variables are real. dstar checks a complex
        result only for [complex variables](marks.md#complex-arguments). Declare the input with
        `dtype=complex`, or return the real and imaginary parts as two outputs.""",
    )
    RANDOM_FUNCTION = (
        "random-function",
        Effect.NO_CHECK,
        "The function is random.",
        """The function returns different values for the same input. Seed the generator inside the
        function, or pass the random numbers as an argument.""",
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
        """You asked for a function by name, and no marked function has that name. The cause may be
        a typo, as in `dstar-check model.py::enrgy`.""",
    )
    NO_INTERPRETER = (
        "no-interpreter",
        Effect.NO_CHECK,
        "The interpreter cannot be used.",
        """The Python that should run your code cannot be started, is older than 3.11 or has no
        NumPy. Choose another with `--python` at the command line, or with the setting
        `dstar.python` in the editor.""",
    )
    INTERNAL_ERROR = (
        "internal-error",
        Effect.NO_CHECK,
        "dstar itself failed.",
        """dstar itself failed while it loaded a file or made a check. For example, an expression
        that is nested thousands deep can cause a `RecursionError`. The message names the place in
        dstar's code; please include it in a bug report.""",
    )
