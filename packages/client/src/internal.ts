// For running sessions somewhere other than a browser. Not part of the public API.
export { checkConnectOptions } from './session/options.ts';
export type { DialRequest, Route, PageListener, Platform, Transport } from './connection/platform.ts';
export { DEFAULT_NAME, TopicSession } from './session/session.ts';
