import type { Conference } from '../../operations/conference/conference.js';
import { Refusal } from '../../support/errors.js';
import type { Role } from '../service.js';

/** The Conference Control Leg (RFC 5022 5.1). It has no RTP; its requests act on the whole room. */
export function controlRole(conference: Conference): Role {
  return {
    name: 'control',
    conference: conference.id,
    isControlLeg: true,
    room: conference.room,
    takesPrompts: true,
    faxObstacle: "A control leg can't carry a fax",
    configureLeg() {
      throw new Refusal(400, '<configure_leg> is not for the control leg');
    },
    configureConference: (request) => conference.configure(request),
    checkIvr({ type }) {
      if (conference.hasMedia) return;
      throw new Refusal(400, `<${type}> on the control leg needs reserveconfmedia="yes"`);
    },
    leave: () => void conference.close('its conference ended'),
  };
}
