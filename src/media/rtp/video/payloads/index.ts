import type { VideoFormat } from '../video-config.js';
import { H263Depacketizer, H263Packetizer } from './h263.js';
import { H264Depacketizer, H264Packetizer } from './h264.js';
import type { Depacketizer, Packetizer } from './payload.js';
import { Vp8Depacketizer, Vp8Packetizer } from './vp8.js';

export type { Depacketizer, Packetizer, Payload } from './payload.js';

export function createDepacketizer(format: VideoFormat): Depacketizer {
  switch (format.codec) {
    case 'H264':
      return new H264Depacketizer(format);
    case 'VP8':
      return new Vp8Depacketizer();
    case 'H263':
      return new H263Depacketizer();
  }
}

export function createPacketizer(format: VideoFormat): Packetizer {
  switch (format.codec) {
    case 'H264':
      return new H264Packetizer(format);
    case 'VP8':
      return new Vp8Packetizer();
    case 'H263':
      return new H263Packetizer();
  }
}
