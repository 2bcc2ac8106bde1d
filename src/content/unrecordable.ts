/** 8 kHz audio can't be stored under this name, or added to this file. */
export class Unrecordable extends Error {}
