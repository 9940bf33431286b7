export { shared } from './middleware.ts';
export type { SharedApi, SharedOptions } from './types.ts';
