"""Limits set above real use, so that a slip of the keyboard cannot exhaust the machine."""

MAX_SERVERS = 10_000
MAX_CHANNELS = 10_000
MAX_CLASSES = 1_000
MAX_DISPATCHERS = 10_000
MAX_ENVS = 65_536
MAX_SERVERS_IN_ALL_ENVS = 1_048_576
MAX_QUEUED_JOBS = 4_194_304
MAX_QUEUE_PLACES = 2**26  # in all queues, each as long as it has ever been
MAX_SIMULATOR_BYTES = 8 * 2**30  # for all copies of a scenario, while they are empty
MAX_RECORDED_JOBS = 10_000_000
MAX_RECORDED_CHANGES = 50_000_000  # of a server's state or number of jobs
MAX_TIMELINE_ROWS = 5_000_000
MAX_TIMELINE_ROWS_OF_ALL_SERVERS = 1_000_000_000
MAX_BATCH_SIZE = 100_000
MAX_PRICED_POSITIONS = 1_000  # in a penalty's position_factors
MAX_SCENARIO_BYTES = 16 * 2**20
MAX_NESTING = 16
MAX_TRACE_BYTES = 4 * 2**30  # after decompression
MAX_TRACE_LINES = 50_000_000
MAX_TRACE_LINE_LENGTH = 2**26  # bytes of UTF-8
MAX_TRACE_JSON_LENGTH = 2**29  # bytes of one document, which is held in memory whole
