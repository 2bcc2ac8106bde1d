export const SDP_TYPE = 'application/sdp';
export const DTMF_RELAY_TYPE = 'application/dtmf-relay';
