const MAX_EVENTS = 16_384;
const MAX_CHARACTERS = 16 * 2 ** 20;

/**
 * The latest events, by their number in this run of the server, for readers that lag or reconnect.
 */
export class ReplayBuffer {
  /** The number of the oldest one kept; equal to `next` when none is. */
  first = 1;
  next = 1;
  private readonly events = new Map<number, string>();
  private characters = 0;

  at(number: number): string | undefined {
    return this.events.get(number);
  }

  add(event: string): void {
    this.events.set(this.next++, event);
    this.characters += event.length;
    while (this.events.size > MAX_EVENTS || this.characters > MAX_CHARACTERS) this.forgetFirst();
  }

  /** Uses up an event number without storing the event, and discards all earlier ones. */
  skip(): void {
    while (this.first < this.next) this.forgetFirst();
    this.first = ++this.next;
  }

  private forgetFirst(): void {
    this.characters -= this.events.get(this.first)?.length ?? 0;
    this.events.delete(this.first++);
  }
}
