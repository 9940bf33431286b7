import { readSalvaging } from '../store/salvage.ts';
import type { Store } from '../store/store.ts';
import { KIB } from '../wire/index.ts';
import { fromPageRecord, mapKeys, type Entry, type Extras } from './records.ts';

/** Small enough that rewriting one costs a lone write next to nothing, and large enough that opening reads few. */
const PAGE_BYTES = 12 * KIB;
const ENTRY_OVERHEAD_BYTES = 64;
const PAGES_PER_READ = 128;

/** A Blob has a page to itself, so that writes to other keys never touch its file. */
function weightOf(key: string, bytes: number, extras: Extras | undefined): number {
  return extras?.hasBlob ? PAGE_BYTES : key.length + bytes + ENTRY_OVERHEAD_BYTES;
}

/** A map's entries, and the page that each lies in. A key stays in its page, so storage holds nothing that is outdated. */
export class MapContents {
  readonly entries = new Map<string, Entry>();
  /** The keys whose entries have extras. */
  readonly specialKeys = new Set<string>();
  /** Of keys and values. */
  bytes = 0;
  /** No entry expires before `dueMs`, and none was stored after `latestMs`. */
  expiry = { dueMs: Infinity, latestMs: -Infinity };
  readonly #pages = new Map<number, { keys: Set<string>; weight: number }>();
  /** Pages to try for a new key. */
  readonly #roomyPages = new Set<number>();
  #pageCount = 0;

  /** Also returns the pages that could not be read. */
  static async load(store: Store, mapId: string): Promise<[contents: MapContents, lostPages: number[]]> {
    const contents = new MapContents();
    const lostPages: number[] = [];
    const storedKeys = await store.readKeys(mapKeys.pages(mapId));
    while (storedKeys.length) {
      const keys = storedKeys.splice(0, PAGES_PER_READ);
      const records = await readSalvaging(store, { from: keys[0]!, to: keys.at(-1)! });
      keys.forEach((storedKey, index) => {
        const page = storedKey.at(-1) as number;
        const entries = fromPageRecord(records[index], page);
        contents.#pageCount = page + 1;
        if (!entries) lostPages.push(page);
        for (const [key, entry] of entries ?? []) contents.put(key, entry);
      });
    }
    for (const [page, { weight }] of contents.#pages) if (weight < PAGE_BYTES / 2) contents.#roomyPages.add(page);
    return [contents, lostPages];
  }

  keysIn(page: number): string[] {
    return [...(this.#pages.get(page)?.keys ?? [])];
  }

  /** The page for a key's next value. */
  findPage(key: string, bytes: number, extras: Extras | undefined): number {
    const weight = weightOf(key, bytes, extras);
    const old = this.entries.get(key);
    if (old) {
      const page = this.#pages.get(old.page)!;
      const growth = weight - weightOf(key, old.bytes, old.extras);
      if (growth <= 0 || page.keys.size === 1 || page.weight + growth <= PAGE_BYTES) return old.page;
    }
    if (weight > PAGE_BYTES / 2) return this.#pageCount++;
    for (const page of this.#roomyPages) {
      if ((this.#pages.get(page)?.weight ?? 0) + weight <= PAGE_BYTES) return page;
      this.#roomyPages.delete(page);
    }
    this.#roomyPages.add(this.#pageCount);
    return this.#pageCount++;
  }

  put(key: string, entry: Entry | undefined): void {
    const old = this.entries.get(key);
    if (old) this.#release(key, old);
    if (!entry) return void this.entries.delete(key);

    const { bytes, extras } = entry;
    this.entries.set(key, entry);
    this.bytes += key.length + bytes;
    let page = this.#pages.get(entry.page);
    if (!page) this.#pages.set(entry.page, (page = { keys: new Set(), weight: 0 }));
    page.keys.add(key);
    page.weight += weightOf(key, bytes, extras);
    if (extras) this.specialKeys.add(key);
    if (extras?.expiry) this.noteExpiry(extras.expiry);
  }

  noteExpiry([fromMs, forMs]: [number, number]): void {
    this.expiry.dueMs = Math.min(this.expiry.dueMs, fromMs + forMs);
    this.expiry.latestMs = Math.max(this.expiry.latestMs, fromMs);
  }

  #release(key: string, { bytes, extras, page: number }: Entry): void {
    const page = this.#pages.get(number)!;
    this.bytes -= key.length + bytes;
    page.keys.delete(key);
    page.weight -= weightOf(key, bytes, extras);
    if (extras) this.specialKeys.delete(key);
    if (!page.keys.size) {
      this.#pages.delete(number);
      this.#roomyPages.delete(number);
    } else if (page.weight < PAGE_BYTES / 2) this.#roomyPages.add(number);
  }
}
