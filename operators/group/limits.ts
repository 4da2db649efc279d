const MiB = 2 ** 20;

/** The most members in a group, counting oneself. */
export const MAX_GROUP_SIZE = 512;
/** The longest name of a group, in bytes of UTF-8. */
export const MAX_GROUP_NAME_LENGTH = 255;
/** The most groups that one socket may be in. */
export const MAX_GROUPS = 64;

/** Members that are gone but remembered, so that one that returns gets nothing twice. */
export const MAX_FORMER_MEMBERS = 1024;
/** Unfinished messages of one sender. */
export const MAX_QUEUED_MESSAGES = 4096;
/** Their bytes. One larger message is allowed when it is alone. */
export const MAX_QUEUED_BYTES = 64 * MiB;
/** What a relay holds for others, and for any one of them. */
export const MAX_RELAYED_BYTES = 64 * MiB;
export const MAX_RELAYED_BYTES_PER_MEMBER = 16 * MiB;
/** Incomplete messages, beyond room for one of the largest size. */
export const MAX_PARTIAL_BYTES = 64 * MiB;
/** Complete messages that wait for an earlier one or for the reader. */
export const MAX_HELD_BYTES = 64 * MiB;
/** Delivered messages that nobody has read. */
export const MAX_UNREAD_BYTES = 16 * MiB;
