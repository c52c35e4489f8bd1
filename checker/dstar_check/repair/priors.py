"""How unlikely each kind of slip is. The search tries the cheapest edits first.

A cost is like minus the logarithm of a probability: the costs of independent things add, and a
suspect's doubt is in the same units. The values are judgements and not measured frequencies. Only
their order matters, where two edits mend the same fault. `benchmarks/accuracy.py` scores a change.
"""


class Cost:
    """Of one slip, from the likeliest."""

    TRUNCATION = 0.5  # an array of integers was seen to cut a value, so nothing is likelier
    STRAY_MINUS = REBOUND_BUFFER = 0.9
    LOST_MINUS = UNCLEARED_BUFFER = EXPONENT = 1.0
    LOST_FROM_NAME = 1.0  # a term, where a bare name or number is assigned
    NUMBER = STRAY_TRANSPOSE = OVERWRITE = SCALING_OPERATOR = 1.2
    SUM_FOR_MEAN = 1.3
    LOST_TERM = LOST_FROM_PRODUCT = 1.4
    OPERATOR = TEST = THRESHOLD = SWAPPED_INDICES = STRAY_OFFSET = STRAY_PART = 1.5
    LOST_FACTOR = 1.55  # of a sum or a name: just behind the same factor lost from a product
    LOST_COEFFICIENT = LOST_TRANSPOSE = STRAY_ACCUMULATION = CONNECTIVE = 1.6
    OFF_BY_ONE = OFFSET_SIGN = SWAPPED_NEIGHBOURS = 1.6
    SLICE = OTHER_INDEX = OTHER_EXPRESSION = 1.7
    AXIS = SWAPPED_OPERANDS = SIMILAR_FUNCTION = LOST_OFFSET = LOOP_EXIT = 1.8
    LOST_SUBTRACTION = 1.8  # `=` for `-=`
    INDEX_THROUGHOUT = INDEX_FROM_ELSEWHERE = OUTPUT_ORDER = LOST_CARRY = 1.9
    OTHER_NAME = OTHER_INTEGER = OTHER_BOUND = SECOND_OFFSET = SIGN_OF_ALL = 2.0
    LOST_SQUARE = LOST_ABS = LOST_COPY = LOST_OPTION = REPEATED_INDEX = STRAY_CALL = 2.0
    UNLIKE_FUNCTION = COUNTER_FOR_NUMBER = LOST_VARIABLE = 2.1
    LOST_CONSTANT = TWO_LOST_TERMS = LOST_REARRANGEMENT = SWAPPED_NAMES = 2.2
    OTHER_HELPER = OTHER_LIST = OTHER_LETTER = MISPRINT = 2.2
    OTHER_FACTOR = 2.3
    NOT_ZERO = SHIFTED_TEST = 2.4
    LOST_BRACKETS = UNPACKING_ORDER = SIGN_OF_RESCALING = 2.5
    LOST_FUNCTION = LOST_RECIPROCAL = 2.6
    LOST_COMPLEMENT = LOST_INVERSE_ROOT = 2.8
    SUM_FOR_PRODUCT = LOST_CUBE = SCALE_AND_SHIFT = 3.0


class Extra:
    """Added for a circumstance that makes a slip less likely, or taken off for the reverse."""

    TIE_BREAK = 0.1  # between edits that are otherwise alike
    FAINT = 0.2
    SLIGHT = 0.3  # an odd place for such a slip, or one more thing that must have gone wrong
    CLEAR = 0.4  # evidence from the code: a name that is never read, or a number met by chance
    STRONG = 0.5  # the edit brings in a second ingredient
    ZERO_AS_BLANK = 0.6  # a literal zero often stands where a value was never filled in
    SECOND_SLIP = 0.8  # a sign as well as a size, or a fitted number in an exponent
    WHOLE_SLIP = 1.0  # as much as a likely slip of its own
    IN_TEST = 1.2  # a sign inside a comparison: the reversed test says the same more plainly


class Size:
    """The cost of each unit of what an edit writes or removes, so that the simplest edit wins."""

    CHARACTER = 1 / 40  # by which a misprint differs in length
    NODE = PLACE = 0.05  # of the syntax tree; between two items that are swapped
    NODE_OF_ATOM = 0.06
    BIT = 0.1  # of a fraction's numerator and denominator
    DIGIT = 0.4
    NAME, LENGTH = 0.45, 0.7  # a named factor, and a `len(x)`
    MULTIPLE = 0.8  # a small multiple of one of the function's own numbers
