import { createCipheriv, createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { NONCE_LIFE_MS, REMEMBERED_NONCES } from '../limits.js';

const NUMBER_BYTES = 6;
const SOURCE_AT = 2 * NUMBER_BYTES;
const FACT_BYTES = SOURCE_AT + 8;
const SIGNATURE_BYTES = 16;
const WELL_FORMED = new RegExp(`^[\\da-f]{${2 * (FACT_BYTES + SIGNATURE_BYTES)}}$`);

/** A nonce is a signed serial number, time and source, so only used ones take memory. */
export class Nonces {
  private readonly key = randomBytes(32);
  private readonly maskKey = randomBytes(32);
  private issued = 0;
  /** The highest count used with each serial number, in two generations. */
  private recent = new Map<number, number>();
  private older = new Map<number, number>();
  /** Nonces up to this one may have been used and forgotten, so they count as expired. */
  private forgotten = 0;

  /** `source` names whom it is sent to. */
  issue(source = ''): string {
    const facts = Buffer.alloc(FACT_BYTES);
    facts.writeUIntBE(++this.issued, 0, NUMBER_BYTES);
    facts.writeUIntBE(Math.floor(performance.now()), NUMBER_BYTES, NUMBER_BYTES);
    this.signatureOf(`source ${source}`).copy(facts, SOURCE_AT);
    const signature = this.signatureOf(facts);
    return this.masked(facts, signature).toString('hex') + signature.toString('hex');
  }

  /** A hash of the source that it was issued to, or undefined if `spend` would refuse it. */
  sourceOf(nonce: string, count: number): string | undefined {
    return this.factsIn(nonce, count)?.toString('hex', SOURCE_AT);
  }

  /** False if the nonce isn't ours, has expired, or has been used with this count or a higher. */
  spend(nonce: string, count: number): boolean {
    const facts = this.factsIn(nonce, count);
    if (!facts) return false;
    this.recent.set(facts.readUIntBE(0, NUMBER_BYTES), count);
    if (this.recent.size >= REMEMBERED_NONCES / 2) this.forgetOlder();
    return true;
  }

  private factsIn(nonce: string, count: number): Buffer | undefined {
    if (!WELL_FORMED.test(nonce)) return undefined;
    const bytes = Buffer.from(nonce, 'hex');
    const signature = bytes.subarray(FACT_BYTES);
    const facts = this.masked(bytes.subarray(0, FACT_BYTES), signature);
    if (!timingSafeEqual(signature, this.signatureOf(facts))) return undefined;
    const serial = facts.readUIntBE(0, NUMBER_BYTES);
    const ageMs = performance.now() - facts.readUIntBE(NUMBER_BYTES, NUMBER_BYTES);
    if (ageMs > NONCE_LIFE_MS || serial <= this.forgotten) return undefined;
    return count > (this.recent.get(serial) ?? this.older.get(serial) ?? 0) ? facts : undefined;
  }

  /** Hides the facts, which would tell a stranger our uptime and call rate. It undoes itself. */
  private masked(facts: Buffer, signature: Buffer): Buffer {
    return createCipheriv('aes-256-ctr', this.maskKey, signature).update(facts);
  }

  private forgetOlder(): void {
    for (const serial of this.older.keys()) this.forgotten = Math.max(this.forgotten, serial);
    [this.older, this.recent] = [this.recent, new Map<number, number>()];
  }

  private signatureOf(facts: Buffer | string): Buffer {
    return createHmac('sha256', this.key).update(facts).digest().subarray(0, SIGNATURE_BYTES);
  }
}
