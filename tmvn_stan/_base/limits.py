"""Size limits. Past them a call is refused before it allocates."""

MAX_DIMENSION = 10_000
MAX_SPARSE_DIMENSION = 10_000_000
MAX_SPARSE_ENTRIES = 2**28
MAX_FACTOR_ENTRIES, MAX_FACTOR_WORK = 2**26, 1e11
MAX_NEIGHBOURS, MAX_VECCHIA_ENTRIES = 1_000, 2**25
MAX_FIELD_NEIGHBOURS, MAX_FIELD_PAIRS = 100, 2**27
MAX_FIELD_DRAWS = 2**31  # values, in single precision
MAX_ROW_DIMENSION = 1_000
MAX_CONSTRAINTS = 20_000
MAX_OUTPUT_VALUES = 2**30  # 8 GiB
MAX_CHAINS = 1_000
MAX_STEPS = 2**31 - 1  # a chain's, which Stan counts in 32 bits
MAX_OUTCOMES = 100
MAX_FACTORED_OUTCOMES, MAX_FACTORS = 2_000, 30
MAX_SERIES_PARAMETERS = 2_000  # which move together
MAX_METRIC_VALUES = 2**25
MAX_LEVELS = 100
MAX_COUNT = 10**9  # Stan's integers have 32 bits
MAX_CORRELATED_EFFECTS = 32  # of one group
MAX_LEVEL_DRAWS = 2**24  # values; past it the levels' effects are summarised
MAX_COVARIATE_LEVELS = 1_000
MAX_COEFFICIENTS = 4_096  # of one outcome, or shared by all
MAX_SHARED_COLUMNS = 8_192  # occasions times shared coefficients, whose square the joint draw stores
MAX_DESIGN_VALUES = 2**27  # 1 GiB
MAX_FORMULA_LENGTH = 100_000
MAX_MODEL_CELLS = 10_000_000
MAX_REPEATED_CELLS = 1_000_000  # that weights add, where rows are repeated for them
MAX_POINTWISE_VALUES = 2**28
MAX_EFFECT_VALUES = 2**31  # in all the designs that one call makes
MAX_FILE_BYTES = 2**28


def check_limit(what: str, size: float, limit: int, mend: str = "") -> None:
    if size > limit:
        raise ValueError(f"{what} is {size:,}, past the limit of {limit:,}. {mend}".rstrip())


def check_output(values: int) -> None:
    check_limit("The number of values to return", values, MAX_OUTPUT_VALUES, "Ask for fewer at a time.")


def check_design(rows: int, columns: int) -> None:
    fewer = "Use fewer levels or interactions."
    check_limit("The number of coefficients", columns, MAX_COEFFICIENTS, fewer)
    what = f"The size of the design, {rows:,} rows by {columns:,} columns,"
    check_limit(what, rows * columns, MAX_DESIGN_VALUES, fewer)
