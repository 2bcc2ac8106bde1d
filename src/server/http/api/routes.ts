import type { CallView } from '../../../events/call-view.js';
import { Refusal } from '../../../support/errors.js';
import { sendJson } from '../respond.js';
import type { HttpRoute } from '../router.js';
import type { Overview } from './overview.js';
import { selectionIn } from './selection.js';
import type { OverviewStream } from './overview-stream.js';

const ACTIONS = ['mute', 'unmute', 'drop'] as const;

/** The API routes of schema/openapi.json. */
export function apiRoutes(
  overview: Overview,
  overviewStream: OverviewStream,
  calls: CallView,
): HttpRoute[] {
  return [
    {
      method: 'GET',
      path: '/api/overview',
      answer: async ({ response, query }) => {
        const [frame] = await overview.frames([selectionIn(query)]);
        sendJson(response, 200, frame);
      },
    },
    {
      method: 'GET',
      path: '/api/watch',
      answer: ({ response, query }) => overviewStream.add(response, selectionIn(query)),
    },
    {
      method: 'GET',
      path: '/api/ladder',
      answer: ({ response, query }) => {
        const callId = query.get('callId');
        if (callId === null) throw new Refusal(400, '"callId" is missing');
        sendJson(response, 200, overview.ladder(callId));
      },
    },
    ...ACTIONS.map((action): HttpRoute => ({
      method: 'POST',
      path: `/api/calls/{id}/${action}`,
      answer: ({ response, id }) => {
        calls[action](id);
        response.writeHead(204).end();
      },
    })),
  ];
}
