export const KIB = 1024;
export const MIB = 1024 * KIB;

/** The default of `channelCount`. */
export const DEFAULT_CHANNEL_COUNT = 17;
/** The default of `pageCapacity`. */
export const DEFAULT_PAGE_CAPACITY_BYTES = 1_048_576;
/** The default of `subscriberTimeoutMs`. */
export const DEFAULT_SUBSCRIBER_TIMEOUT_MS = 300_000;

export const MAX_VALUE_BYTES = 32 * MIB;
export const MAX_VALUE_DEPTH = 1000;
export const MAX_FILTER_DEPTH = 32;
export const MAX_NAME_LENGTH = 1024;
export const MAX_CHANNEL_COUNT = 1024;
export const MAX_PUBLISHER_BACKLOG_BYTES = 256 * MIB;
export const MAX_MAP_KEYS = 100_000;
export const MAX_MAP_BYTES = 64 * MIB;
export const MAX_STREAM_BYTES = 32 * MIB;

/** How many of a topic's latest dedupe keys are remembered. */
export const DEDUPE_WINDOW_KEYS = 10_000;

/** How far `consume` may run ahead of its stored commits, and so how much a crash can repeat. */
export const MAX_UNCOMMITTED_VALUES = 2048;

/** Timers overflow past this and fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
