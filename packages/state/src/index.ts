export { findMap, listMaps, openMap } from './open-map.ts';
export { transaction } from './transaction.ts';
export type * from './types.ts';
