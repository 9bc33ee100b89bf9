"""The sizes past which input is refused."""

MAX_PATHS = 10**12
MAX_STEPS = 100_000
MAX_ASSETS = 1_000
MAX_FACTORS = 64
MAX_NORMALS_PER_PATH = 2**21
MAX_CHUNKS = 200_000
MAX_YEARS = 1_000
MAX_EXPECTED_JUMPS = 10_000
# Of a forward or a discount factor. The squares of larger ones overflow.
MAX_LOG_SIZE = 300


# Ten years of daily fixings on ten assets take about a fifth of this.
MAX_SHEET_NODES = 1_000_000
