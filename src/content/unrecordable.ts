/** A recording can't be stored under this name, or appended to this file. */
export class Unrecordable extends Error {}
