export { PermanentError, RetryLater } from 'tabtopics';
export { httpSender } from './http/http-sender.ts';
export type { HttpSenderOptions, Verdict } from './http/types.ts';
export { createOutbox } from './outbox.ts';
export type * from './types.ts';
