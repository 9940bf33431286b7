export { Engine, type EngineRuntime } from './engine.ts';
export type { Outlet } from './sessions/connection.ts';
export { FORMAT_VERSION } from './state/records.ts';
export { MemoryDatabase } from './store/memory-store.ts';
export type { Change, Key, KeyRange, Store } from './store/store.ts';
