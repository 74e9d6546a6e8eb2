/** A page of a backup ends with the row that reaches this size. Small, for the free plan's 10 ms of CPU. */
export const BACKUP_PAGE_BYTES = 256 * 1024;
