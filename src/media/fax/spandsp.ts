// The part of spandsp 0.0.6 that a fax terminal needs. Names are those of its headers.
import koffi from 'koffi';
import { messageOf, Refusal } from '../../support/errors.js';

export type Pointer = bigint;

interface Functions {
  fax_init(state: null, calling: number): Pointer;
  fax_get_t30_state(fax: Pointer): Pointer;
  fax_set_transmit_on_idle(fax: Pointer, on: number): void;
  fax_rx(fax: Pointer, pcm: Int16Array, samples: number): number;
  fax_tx(fax: Pointer, pcm: Int16Array, samples: number): number;
  fax_free(fax: Pointer): number;
  t38_terminal_init(state: null, calling: number, send: Pointer, user: null): Pointer;
  t38_terminal_get_t30_state(terminal: Pointer): Pointer;
  t38_terminal_get_t38_core_state(terminal: Pointer): Pointer;
  t38_terminal_send_timeout(terminal: Pointer, samples: number): number;
  t38_terminal_free(terminal: Pointer): number;
  t38_set_t38_version(core: Pointer, version: number): void;
  t38_core_rx_ifp_packet(core: Pointer, ifp: Uint8Array, bytes: number, sequence: number): number;
  t30_set_tx_ident(t30: Pointer, id: string): number;
  t30_get_rx_ident(t30: Pointer): Pointer | null;
  t30_set_tx_file(t30: Pointer, path: string, firstPage: number, lastPage: number): void;
  t30_set_rx_file(t30: Pointer, path: string, lastPage: number): void;
  t30_set_ecm_capability(t30: Pointer, on: number): number;
  t30_set_supported_modems(t30: Pointer, mask: number): number;
  t30_set_supported_compressions(t30: Pointer, mask: number): number;
  t30_set_phase_b_handler(t30: Pointer, handler: Pointer, user: null): void;
  t30_set_phase_d_handler(t30: Pointer, handler: Pointer, user: null): void;
  t30_set_document_handler(t30: Pointer, handler: Pointer, user: null): void;
  t30_set_real_time_frame_handler(t30: Pointer, handler: Pointer, user: null): void;
  t30_get_transfer_statistics(t30: Pointer, statistics: Int32Array): void;
  t30_call_active(t30: Pointer): number;
  t30_terminate(t30: Pointer): void;
  t30_completion_code_to_str(status: number): string;
  strlen(text: Pointer): number;
}

const P = 'void *';
/** The result's type, then the parameters'. */
const SIGNATURES: Record<keyof Functions, [string, ...string[]]> = {
  fax_init: [P, P, 'int'],
  fax_get_t30_state: [P, P],
  fax_set_transmit_on_idle: ['void', P, 'int'],
  fax_rx: ['int', P, P, 'int'],
  fax_tx: ['int', P, P, 'int'],
  fax_free: ['int', P],
  t38_terminal_init: [P, P, 'int', P, P],
  t38_terminal_get_t30_state: [P, P],
  t38_terminal_get_t38_core_state: [P, P],
  t38_terminal_send_timeout: ['int', P, 'int'],
  t38_terminal_free: ['int', P],
  t38_set_t38_version: ['void', P, 'int'],
  t38_core_rx_ifp_packet: ['int', P, P, 'int', 'uint16_t'],
  t30_set_tx_ident: ['int', P, 'str'],
  t30_get_rx_ident: [P, P],
  t30_set_tx_file: ['void', P, 'str', 'int', 'int'],
  t30_set_rx_file: ['void', P, 'str', 'int'],
  t30_set_ecm_capability: ['int', P, 'int'],
  t30_set_supported_modems: ['int', P, 'int'],
  t30_set_supported_compressions: ['int', P, 'int'],
  t30_set_phase_b_handler: ['void', P, P, P],
  t30_set_phase_d_handler: ['void', P, P, P],
  t30_set_document_handler: ['void', P, P, P],
  t30_set_real_time_frame_handler: ['void', P, P, P],
  t30_get_transfer_statistics: ['void', P, P],
  t30_call_active: ['int', P],
  t30_terminate: ['void', P],
  t30_completion_code_to_str: ['str', 'int'],
  strlen: ['int', P],
};

export type Spandsp = Functions;

const loaded = new Map<string, Spandsp>();

export function loadSpandsp(file = 'libspandsp.so.2'): Spandsp {
  let functions = loaded.get(file);
  if (functions) return functions;
  try {
    const library = koffi.load(file);
    const entries = Object.entries(SIGNATURES).map(([name, [result, ...parameters]]) => [
      name,
      library.func(name, result, parameters),
    ]);
    functions = Object.fromEntries(entries) as Spandsp;
  } catch (error) {
    throw new Refusal(501, `Fax needs the package libspandsp2 (${messageOf(error)})`);
  }
  loaded.set(file, functions);
  return functions;
}

const callbackType = (result: string, ...parameters: string[]): ReturnType<typeof koffi.pointer> =>
  koffi.pointer(koffi.proto(result, [P, P, ...parameters]));
const EVENT = callbackType('int', 'int');
const FRAME = callbackType('void', 'int', P, 'int');
const PACKET = callbackType('int', P, 'int', 'int');

export function bytesAt(address: Pointer, length: number): Uint8Array {
  return length > 0 ? (koffi.decode(address, 'uint8_t', length) as Uint8Array) : new Uint8Array();
}

/** Functions that spandsp may call until `release`. */
export class Callbacks {
  private readonly registered: Pointer[] = [];

  event(handle: (code: number) => number): Pointer {
    return this.keep((_state: Pointer, _user: null, code: number) => handle(code), EVENT);
  }

  incomingFrame(handle: (frame: Uint8Array) => void): Pointer {
    return this.keep((_state: Pointer, _user: null, incoming: number, at: Pointer, n: number) => {
      if (incoming) handle(bytesAt(at, n));
    }, FRAME);
  }

  packet(handle: (ifp: Uint8Array, copies: number) => void): Pointer {
    return this.keep((_state: Pointer, _user: null, at: Pointer, n: number, copies: number) => {
      handle(bytesAt(at, n), copies);
      return 0;
    }, PACKET);
  }

  release(): void {
    for (const callback of this.registered.splice(0)) koffi.unregister(callback);
  }

  private keep(handle: (...args: never[]) => unknown, type: typeof EVENT): Pointer {
    const callback = koffi.register(handle, type);
    this.registered.push(callback);
    return callback;
  }
}
