import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { NONCE_LIFE_MS, REMEMBERED_NONCES } from '../limits.js';

const NUMBER_BYTES = 6;
const FACT_BYTES = 2 * NUMBER_BYTES;
const SIGNATURE_BYTES = 16;
const WELL_FORMED = new RegExp(`^[\\da-f]{${2 * (FACT_BYTES + SIGNATURE_BYTES)}}$`);

/** A nonce is a signed serial number and time, so only those that were used take memory. */
export class Nonces {
  private readonly key = randomBytes(32);
  private issued = 0;
  /** The highest count used with each serial number, in two generations. */
  private recent = new Map<number, number>();
  private older = new Map<number, number>();
  /** Nonces up to this one may have been used and forgotten, so they count as expired. */
  private forgotten = 0;

  issue(): string {
    const facts = Buffer.alloc(FACT_BYTES);
    facts.writeUIntBE(++this.issued, 0, NUMBER_BYTES);
    facts.writeUIntBE(Math.floor(performance.now()), NUMBER_BYTES, NUMBER_BYTES);
    return facts.toString('hex') + this.signatureOf(facts).toString('hex');
  }

  /** False if the nonce isn't ours, has expired, or has been used with this count or a higher. */
  spend(nonce: string, count: number): boolean {
    if (!WELL_FORMED.test(nonce)) return false;
    const bytes = Buffer.from(nonce, 'hex');
    const facts = bytes.subarray(0, FACT_BYTES);
    if (!timingSafeEqual(bytes.subarray(FACT_BYTES), this.signatureOf(facts))) return false;
    const serial = facts.readUIntBE(0, NUMBER_BYTES);
    const ageMs = performance.now() - facts.readUIntBE(NUMBER_BYTES, NUMBER_BYTES);
    if (ageMs > NONCE_LIFE_MS || serial <= this.forgotten) return false;
    if (count <= (this.recent.get(serial) ?? this.older.get(serial) ?? 0)) return false;
    this.recent.set(serial, count);
    if (this.recent.size >= REMEMBERED_NONCES / 2) this.forgetOlder();
    return true;
  }

  private forgetOlder(): void {
    for (const serial of this.older.keys()) this.forgotten = Math.max(this.forgotten, serial);
    [this.older, this.recent] = [this.recent, new Map<number, number>()];
  }

  private signatureOf(facts: Buffer): Buffer {
    return createHmac('sha256', this.key).update(facts).digest().subarray(0, SIGNATURE_BYTES);
  }
}
