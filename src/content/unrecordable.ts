/** 8 kHz audio can't be stored under this name, or added to this file. */
export class UnfitFormat extends Error {}
