import { createCipheriv, createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { NONCE_LIFE_MS, MAX_USED_NONCES } from '../limits.js';

const NUMBER_BYTES = 6;
const SOURCE_AT = 2 * NUMBER_BYTES;
const FIELD_BYTES = SOURCE_AT + 8;
const SIGNATURE_BYTES = 16;
const WELL_FORMED = new RegExp(`^[\\da-f]{${2 * (FIELD_BYTES + SIGNATURE_BYTES)}}$`);

/**
 * Issues and checks nonces. Each is a signed serial number, time and source, so only used ones are
 * stored.
 */
export class NonceStore {
  private readonly key = randomBytes(32);
  private readonly maskKey = randomBytes(32);
  private issued = 0;
  /** The highest count used with each serial number, in two generations. */
  private recent = new Map<number, number>();
  private older = new Map<number, number>();
  /** Nonces up to this one may have been used and forgotten, so they count as expired. */
  private forgotten = 0;

  /** `source` is the network that the nonce is sent to. */
  issue(source = ''): string {
    const fields = Buffer.alloc(FIELD_BYTES);
    fields.writeUIntBE(++this.issued, 0, NUMBER_BYTES);
    fields.writeUIntBE(Math.floor(performance.now()), NUMBER_BYTES, NUMBER_BYTES);
    this.signatureOf(`source ${source}`).copy(fields, SOURCE_AT);
    const signature = this.signatureOf(fields);
    return this.masked(fields, signature).toString('hex') + signature.toString('hex');
  }

  /** A hash of the source that it was issued to, or undefined if `spend` would refuse it. */
  sourceOf(nonce: string, count: number): string | undefined {
    return this.fieldsIn(nonce, count)?.toString('hex', SOURCE_AT);
  }

  /** False if the nonce isn't ours, has expired, or has been used with this count or a higher. */
  spend(nonce: string, count: number): boolean {
    const fields = this.fieldsIn(nonce, count);
    if (!fields) return false;
    this.recent.set(fields.readUIntBE(0, NUMBER_BYTES), count);
    if (this.recent.size >= MAX_USED_NONCES / 2) this.forgetOlder();
    return true;
  }

  private fieldsIn(nonce: string, count: number): Buffer | undefined {
    if (!WELL_FORMED.test(nonce)) return undefined;
    const bytes = Buffer.from(nonce, 'hex');
    const signature = bytes.subarray(FIELD_BYTES);
    const fields = this.masked(bytes.subarray(0, FIELD_BYTES), signature);
    if (!timingSafeEqual(signature, this.signatureOf(fields))) return undefined;
    const serial = fields.readUIntBE(0, NUMBER_BYTES);
    const ageMs = performance.now() - fields.readUIntBE(NUMBER_BYTES, NUMBER_BYTES);
    if (ageMs > NONCE_LIFE_MS || serial <= this.forgotten) return undefined;
    return count > (this.recent.get(serial) ?? this.older.get(serial) ?? 0) ? fields : undefined;
  }

  /** Encrypts or decrypts the fields, which would otherwise reveal our uptime and call rate. */
  private masked(fields: Buffer, signature: Buffer): Buffer {
    return createCipheriv('aes-256-ctr', this.maskKey, signature).update(fields);
  }

  private forgetOlder(): void {
    for (const serial of this.older.keys()) this.forgotten = Math.max(this.forgotten, serial);
    [this.older, this.recent] = [this.recent, new Map<number, number>()];
  }

  private signatureOf(fields: Buffer | string): Buffer {
    return createHmac('sha256', this.key).update(fields).digest().subarray(0, SIGNATURE_BYTES);
  }
}
