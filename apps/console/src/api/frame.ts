import type { EventBody, EventFrame } from '#contracts';

/** An event as it arrives, with the payload that its type has. */
export type Frame = EventBody & Omit<EventFrame, 'type' | 'payload'>;
