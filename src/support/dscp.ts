// Sets the DSCP of Node's sockets. Node has no API for that, so this calls setsockopt through
// koffi.

// Linux's level and option numbers.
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

/** Returns false if the system refused. */
export type DscpMarker = (socket: object, dscp: number) => boolean;

/** Rejects, with the cause, where sockets can't be marked. */
export async function loadDscpMarker(): Promise<DscpMarker> {
  if (process.platform !== 'linux') throw new Error('That needs Linux');
  const { default: koffi } = await import('koffi');
  const setOption = koffi
    .load(null)
    .func('int setsockopt(int, int, int, const int *, int)') as SetOption;
  return (socket, dscp) => {
    const fd = descriptorOf(socket);
    // The two bits below the DSCP are ECN's.
    const value = Int32Array.of(dscp << 2);
    // Sets both: an IPv6 socket may carry IPv4 too. An IPv4 socket refuses the second, so one
    // success is enough.
    return [IP_TOS, IPV6_TCLASS].map((name) => setOption(fd, ...name, value, 4)).includes(0);
  };
}
