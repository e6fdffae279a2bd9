/** A topic that was quiet reports this long after something happens, so that one report covers a wake and its work. */
export const SETTLE_MS = 20;
/** A report costs as much as 0.1 s awake. So a topic sends this many in `REPORT_MS` before it is busy, and waits. */
export const PROMPT_REPORTS = 4;
/** A busy topic reports this often. */
export const REPORT_MS = 2000;
/** With many busy topics each is asked to report less often, so that the directory gets about this many a second. */
export const REPORTS_PER_SECOND = 200;
export const SLOWEST_REPORT_MS = 30_000;
/** The least time between the directory's writes. It is less than the 10 s after which an idle object loses its memory. */
export const SAVE_MS = 8000;
/** The longest that it holds a creation or a deletion. */
export const SAVE_NAMES_MS = 1000;
/** The figures of the most recently active topics share one row, up to this length. */
export const PACKED_CHARS = 500_000;
/** Topics that may be held in memory before they are written, whatever the time. */
export const MAX_HELD_TOPICS = 5000;
/** The groups of one topic that get series of their own: those with the most dead letters, then the most lag. */
export const MAX_NAMED_GROUPS = 20;
/** Topics in a page that is refreshed, each at the cost of a subrequest. */
export const MAX_REFRESHED = 100;
/** Topics that get series of their own in one scrape. */
export const MAX_LABELLED_TOPICS = 200;
/** Counters, by name and label. They come from fixed sets, so this is only a backstop. */
export const MAX_COUNTERS = 200;
