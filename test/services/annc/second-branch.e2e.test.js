// Kamailio plays an early announcement, and then relays the same INVITE to another service.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Caller } from '../../../src/apps/testing/caller.js';
import { tone } from '../../harness/audio.js';
import { ownSubnet } from '../../harness/cluster.js';
import { start } from '../../harness/launch.js';
import { needs } from '../../harness/tools.js';
import { eventually } from '../../harness/virtual-time.js';
import { realWorld } from '../../harness/world.js';

const script = (proxy, server) => `#!KAMAILIO
debug=2
children=1
disable_tcp=yes
disable_sctp=yes
auto_aliases=no
dns=no
rev_dns=no
listen=udp:${proxy}
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "rr.so"
loadmodule "pv.so"
loadmodule "xlog.so"
event_route[core:worker-one-init] { xlog("L_ALERT", "proxy is ready\\n"); }
request_route {
  if (!loose_route() && method == "INVITE") {
    record_route();
    $ru = "sip:annc@${server};play=short.wav;early=yes";
    t_on_failure("next");
  }
  t_relay();
}
failure_route[next] {
  if (!t_check_status("487")) exit;
  $ru = "sip:ivr@${server}";
  t_relay();
}
`;

test("a proxy's second branch is answered, and its call works", async (context) => {
  needs(context, 'kamailio');
  const world = await realWorld({ workers: 1 });
  world.prompt('short.wav', tone(700, 100));
  const [proxy, file] = [`${ownSubnet()}.10:7560`, join(world.directory, 'kamailio.cfg')];
  writeFileSync(file, script(proxy, `127.0.0.1:${world.server.sipPort}`));
  const kamailio = start('/usr/sbin/kamailio', ['-DD', '-E', '-f', file, '-Y', world.directory]);
  await eventually(() => expect(kamailio.stderr).toContain('proxy is ready'));
  const caller = await Caller.dial(`sip:anyone@${proxy}`);
  world.callers.push(caller);
  const response = await caller.ask('<play><prompt><audio url="short.wav"/></prompt></play>');
  await caller.hangUp();
  expect(response).toMatchObject({ code: '200', reason: 'EOF' });
  const started = world.logs.filter(({ message }) => message === 'Call started');
  expect(started.map(({ service }) => service)).toEqual(['annc', 'ivr']);
  expect(started[1].callId).toBe(started[0].callId);
});
