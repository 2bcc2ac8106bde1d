// Marks SIP packets with a DSCP. Node has no call for that, so the C library is asked through koffi.
import type { SocketHook } from '../sip/transport/stream-connection.js';
import { messageOf } from '../support/errors.js';
import type { Log } from '../support/log.js';

// Linux's numbers.
const IP_TOS = [0, 1];
const IPV6_TCLASS = [41, 67];

type SetOption = (fd: number, ...rest: (number | Int32Array)[]) => number;

/** Node keeps a UDP socket's handle under a private symbol, and a TCP socket's in `_handle`. */
function descriptorOf(socket: object): number {
  const state = Object.getOwnPropertySymbols(socket).find(
    (it) => it.description === 'state symbol',
  );
  const handle: unknown = state
    ? (Reflect.get(socket, state) as { handle?: unknown }).handle
    : Reflect.get(socket, '_handle');
  return (handle as { fd?: number } | undefined)?.fd ?? -1;
}

/** Undefined if there is nothing to mark, or no way to. A failure is logged once. */
export async function sipMarker(dscp: number, log: Log): Promise<SocketHook | undefined> {
  if (dscp === 0) return undefined;
  let warned = false;
  const warn = (cause: string): undefined => {
    if (!warned) log.warn({ dscp, cause }, "SIP packets can't be marked with a DSCP");
    warned = true;
  };
  if (process.platform !== 'linux') return warn('That needs Linux');
  try {
    const { default: koffi } = await import('koffi');
    const setOption = koffi
      .load(null)
      .func('int setsockopt(int, int, int, const int *, int)') as SetOption;
    // The two bits below the DSCP are ECN's.
    const value = Int32Array.of(dscp << 2);
    return (socket) => {
      const fd = descriptorOf(socket);
      // An IPv6 socket may carry IPv4 too, and an IPv4 socket refuses the second.
      const results = [IP_TOS, IPV6_TCLASS].map((name) => setOption(fd, ...name, value, 4));
      if (!results.includes(0)) warn('The system refused the socket option');
    };
  } catch (error) {
    return warn(messageOf(error));
  }
}
