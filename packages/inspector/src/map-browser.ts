import type { Session } from 'tabtopics';
import { findMap, type SharedMap } from 'tabtopics/state';
import { messageOf } from './format.ts';
import { preview } from './preview.ts';
import { PAGE_SIZE } from './stored-pages.ts';

export interface MapRow {
  key: string;
  revision: number;
  text: string;
}

/** Pages through one map's keys. The tab holds the whole map until `close`. */
export class MapBrowser {
  readonly name: string;
  /** `undefined` until the map has been read. */
  rows: MapRow[] | undefined;
  size = 0;
  pageNumber = 1;
  error: string | undefined;
  readonly #onChange: () => void;
  readonly #opening: Promise<unknown>;
  #map: SharedMap<unknown> | undefined;

  constructor(session: Session, name: string, onChange: () => void) {
    this.name = name;
    this.#onChange = onChange;
    this.#opening = findMap(session, name)
      .then((map) => (this.#map = map))
      .catch((error: unknown) => (this.error = messageOf(error)))
      .then(() => this.show(1));
  }

  get pageCount(): number {
    return Math.max(1, Math.ceil(this.size / PAGE_SIZE));
  }

  /** It was destroyed, and any map of its name is another. */
  get isGone(): boolean {
    return !!this.rows && !this.error && !this.#map?.isActive();
  }

  /** Reads the nearest page that exists. */
  show(pageNumber: number): void {
    const map = this.#map;
    const keys = map?.isActive() ? [...map.keys()] : [];
    this.size = keys.length;
    this.pageNumber = Math.max(1, Math.min(pageNumber, this.pageCount));
    this.rows = keys
      .slice((this.pageNumber - 1) * PAGE_SIZE, this.pageNumber * PAGE_SIZE)
      .map((key) => ({ key, revision: map!.getRevision(key), text: preview(map!.get(key)) }));
    this.#onChange();
  }

  close(): void {
    void this.#opening.then(() => this.#map?.close());
  }
}
