/** RFC 3261 table 4: the round-trip estimate, the longest resend interval, and 64 × T1. */
export const T1_MS = 500;
export const T2_MS = 4000;
export const TRANSACTION_TIMEOUT_MS = 64 * T1_MS;
/** How long an INVITE may wait for the application before 100 Trying is sent. */
export const TRYING_DELAY_MS = 200;

export const MAX_MESSAGE_BYTES = 256 * 1024;
export const MAX_BODY_PARTS = 32;
export const MAX_MULTIPART_DEPTH = 4;
export const MAX_CONNECTIONS = 4096;
/** A connection that carries no call is closed after this long without traffic. */
export const IDLE_CONNECTION_MS = 300_000;
/** The time from the first byte of a message on a connection to its last. */
export const PARTIAL_MESSAGE_MS = 30_000;
/** The most outgoing requests that may be queued in one dialog. */
export const MAX_QUEUED_REQUESTS = 256;
/** The longest Retry-After that we wait for. RFC 3261 section 14.2 allows up to 10 s. */
export const LONGEST_RETRY_AFTER_MS = 10_000;
/** How many times a request is retried after 491, or after a short Retry-After. */
export const MAX_RETRIES = 3;
/** The shortest session interval that RFC 4028 section 4 allows. */
export const MIN_SESSION_SECONDS = 90;
/** Our INVITE is cancelled this long after its last provisional response. */
export const PROCEEDING_TIMEOUT_MS = 181_000;
/** A connection whose peer leaves this much unread is closed. */
export const MAX_UNSENT_BYTES = 4 * 1024 * 1024;
/** The time for the TLS handshake and the WebSocket upgrade together. */
export const HANDSHAKE_MS = 10_000;
/** Handshakes under way on one port. */
export const MAX_HANDSHAKES = 1024;
export const NONCE_LIFE_MS = 300_000;
/** Used nonces that are kept against replay. Older ones count as expired. */
export const MAX_USED_NONCES = 100_000;
/** The size of each table in `LoginThrottle`. The least recent entries are dropped. */
export const MAX_THROTTLE_ENTRIES = 20_000;
