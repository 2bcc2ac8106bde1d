const CANCELLED = 487;
// Other methods count as `other`, so that a peer can't grow the table by inventing methods.
const NAMED_METHODS = ['INVITE', 'INFO', 'OPTIONS'];

export interface RefusalCount {
  /** INVITE, INFO, OPTIONS or `other`. */
  method: string;
  status: number;
  count: number;
}

/** How many requests we have refused. */
export class RefusalCounts {
  private readonly counts = new Map<string, RefusalCount>();

  /** Call it for every response; it counts only rejections. */
  note(requestMethod: string, status: number): void {
    if (status < 400 || status === CANCELLED) return;
    const method = NAMED_METHODS.find((name) => name === requestMethod) ?? 'other';
    const key = `${method} ${status}`;
    const known = this.counts.get(key);
    if (known) known.count++;
    else this.counts.set(key, { method, status, count: 1 });
  }

  list(): RefusalCount[] {
    return [...this.counts.values()];
  }
}
