const LONGEST_QUOTE = 60;

/** What is wrong with a body, as one sentence for its sender. */
export class Fault extends Error {
  constructor(
    message: string,
    /** Counted from 1. */
    readonly line: number,
  ) {
    super(message);
  }
}

/** A sender's text, made short and kept to one line, for use in a message. */
export function excerpt(text: string, longest = LONGEST_QUOTE): string {
  const start = text.length > longest ? `${text.slice(0, longest)}...` : text;
  return start.replace(/\p{Cc}/gu, ' ');
}

/** `a, b or c`. */
export function choiceOf(words: readonly string[]): string {
  return words.length < 2 ? words.join('') : `${words.slice(0, -1).join(', ')} or ${words.at(-1)}`;
}
