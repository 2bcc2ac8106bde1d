import { closeSync } from 'node:fs';

const MAX_MAPPINGS = 8;
const MAPPING_BYTES = MAX_MAPPINGS * 2 * Float64Array.BYTES_PER_ELEMENT;
const CONTEXT_BYTES = Float64Array.BYTES_PER_ELEMENT;
// One bit for each descriptor that Linux allows a process by default (fs.nr_open).
const DESCRIPTOR_BYTES = 2 ** 20 / 8;

/**
 * Shared memory in which a thread's back end lists what it holds in the kernel. See
 * `releaseResources`.
 */
export function createResourceTable(): SharedArrayBuffer {
  return new SharedArrayBuffer(MAPPING_BYTES + CONTEXT_BYTES + DESCRIPTOR_BYTES);
}

/**
 * Frees the kernel objects that a thread left behind, which Node knows nothing of. Call it
 * only after the thread's `exit` event. The kernel takes a dead thread's io_uring apart in the
 * background, so its ports may stay busy for a moment longer.
 */
export async function releaseResources(memory: SharedArrayBuffer): Promise<void> {
  const resources = new NativeResources(memory);
  for (const fd of resources.takeDescriptors()) closeSync(fd);
  const context = resources.takeAioContext();
  const mappings = resources.takeMappings();
  if (mappings.length === 0 && !context) return;
  const { destroyAioContext, libc } = await import('./linux/libc.js');
  for (const { address, bytes } of mappings) libc.munmap(address, bytes);
  if (context) await destroyAioContext(context);
}

export interface MemoryMapping {
  address: number;
  bytes: number;
}

/**
 * The file descriptors, memory mappings and AIO context that a thread holds. An entry is added after
 * its resource is made and removed before it is freed, so nothing is freed twice wherever the thread
 * dies.
 */
export class NativeResources {
  private readonly mappings: Float64Array;
  private readonly aioContext: Float64Array;
  private readonly descriptors: Uint8Array;

  constructor(memory: SharedArrayBuffer) {
    this.mappings = new Float64Array(memory, 0, MAX_MAPPINGS * 2);
    this.aioContext = new Float64Array(memory, MAPPING_BYTES, 1);
    this.descriptors = new Uint8Array(memory, MAPPING_BYTES + CONTEXT_BYTES);
  }

  addDescriptor(fd: number): void {
    this.descriptors[fd >> 3] |= 1 << (fd & 7);
  }

  removeDescriptor(fd: number): void {
    this.descriptors[fd >> 3] &= ~(1 << (fd & 7));
  }

  addMapping({ address, bytes }: MemoryMapping): void {
    const at = this.mappings.findIndex((value, index) => index % 2 === 0 && value === 0);
    this.mappings[at + 1] = bytes;
    this.mappings[at] = address;
  }

  removeMapping({ address }: MemoryMapping): void {
    this.mappings[this.mappings.indexOf(address)] = 0;
  }

  addAioContext(context: number): void {
    this.aioContext[0] = context;
  }

  /** Returns 0 if there is none. */
  takeAioContext(): number {
    const [context] = this.aioContext;
    this.aioContext[0] = 0;
    return context;
  }

  takeDescriptors(): number[] {
    const fds: number[] = [];
    this.descriptors.forEach((bits, index) => {
      for (let bit = 0; bits >> bit; bit++) if ((bits >> bit) & 1) fds.push(index * 8 + bit);
    });
    for (const fd of fds) this.removeDescriptor(fd);
    return fds;
  }

  takeMappings(): MemoryMapping[] {
    const mappings: MemoryMapping[] = [];
    for (let at = 0; at < this.mappings.length; at += 2) {
      if (this.mappings[at])
        mappings.push({ address: this.mappings[at], bytes: this.mappings[at + 1] });
    }
    this.mappings.fill(0);
    return mappings;
  }
}
