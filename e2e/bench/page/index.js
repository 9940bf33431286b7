export * from './backlog.js';
export * from './maps.js';
export * from './stores.js';
export * from './transfer.js';
