/**
 * A map for transactions, which come and go quickly. A plain Map's outgrown hash tables keep their
 * values alive until a full garbage collection, so every scavenge would copy finished transactions
 * and their messages. Here they keep only an emptied slot.
 */
export class TransactionTable<T> {
  private readonly slots = new Map<string, { value: T | undefined }>();

  get size(): number {
    return this.slots.size;
  }

  get(key: string): T | undefined {
    return this.slots.get(key)?.value;
  }

  has(key: string): boolean {
    return this.slots.has(key);
  }

  set(key: string, value: T): void {
    this.slots.set(key, { value });
  }

  delete(key: string): void {
    const slot = this.slots.get(key);
    if (!slot) return;
    slot.value = undefined;
    this.slots.delete(key);
  }

  *values(): Generator<T> {
    for (const { value } of this.slots.values()) yield value as T;
  }
}
