/**
 * Keys whose values only grow: each write appends its own id and a space. So a key's last value gives the order of its
 * writes, and any value that was read shows which of them had happened. In the history a key is `map/key`.
 */
export class Lists {
  #app;
  #maps;
  #receipts;
  #keys;
  /** By key, this page's updates that may be showing early. */
  #earlyCounts = {};
  #typedCount = 0;

  constructor(app, { left, right }, receipts, keyCount) {
    this.#app = app;
    this.#maps = { left, right };
    this.#receipts = receipts;
    this.#keys = app.random.times(keyCount, (index) => [`left/key${index}`, `right/key${index}`]).flat();
    for (const map of [left, right]) map.subscribe((changes) => this.#onChange(changes));
  }

  async update() {
    const key = this.#app.random.pick(this.#keys);
    const [map, name] = this.#find(key);
    this.#earlyCounts[key] = (this.#earlyCounts[key] ?? 0) + 1;
    await this.#record({ appends: [key] }, async (id) => {
      const list = await map.update(name, (current = '') => `${current}${id} `);
      return { [key]: list.slice(0, -id.length - 1) };
    });
    this.#earlyCounts[key]--;
  }

  /** Reads some keys, appends to some, and may publish. `finish` adds a step. Resolves to whether it was stored. */
  async transact({ fields, key, finish, mayThrow }) {
    const { random, session } = this.#app;
    const pickKeys = (counts) => random.times(random.pick(counts), () => random.pick(this.#keys));
    const appends = [...new Set([...(key ? [key] : []), ...pickKeys(finish ? [1, 2] : [0, 1, 1, 2, 3])])];
    const others = pickKeys([0, 1, 2]);
    const hasMessage = random.chance(0.4);
    const throws = mayThrow && random.chance(0.05);
    const body = (id, tx) => {
      const reads = Object.fromEntries(
        [...others, ...appends].map((each) => [each, tx.get(...this.#find(each)) ?? '']),
      );
      for (const each of appends) tx.update(...this.#find(each), (current = '') => `${current}${id} `);
      if (hasMessage) tx.publish(this.#receipts, id);
      finish?.(tx);
      if (throws) throw Object.assign(new Error('Second thoughts.'), { code: 'THROWN' });
      return reads;
    };
    const recorded = { appends, hasMessage, mayFailWith: ['THROWN'], ...fields };
    return !!(await this.#record(recorded, (id) => this.#app.extensions.transaction(session, (tx) => body(id, tx))));
  }

  /** Sets a key of this page's own to ever higher numbers, without waiting. */
  type() {
    const { recorder, tab, random } = this.#app;
    for (let count = random.integer(1, 4); count; count--) {
      const number = ++this.#typedCount;
      void this.#app.track(
        'write',
        recorder.call('type', () => this.#maps.left.set(tab.name, number), { number }),
      );
    }
  }

  /** Records what the maps show, but for keys that an early update may be covering. */
  noteView(fields) {
    const keys = [...this.#keys, 'left/leader'].filter((key) => !this.#earlyCounts[key]);
    const read = (key) => {
      const [map, name] = this.#find(key);
      return [key, map.get(name) ?? ''];
    };
    // A map that has closed shows what it last did.
    if (!this.#app.isClosing) this.#app.recorder.note('view', { lists: Object.fromEntries(keys.map(read)), ...fields });
  }

  #onChange(changes) {
    const typed = changes.find(({ key }) => key === this.#app.tab.name);
    if (typed) this.#app.recorder.note('typed', { number: typed.value ?? 0, previous: typed.previous ?? 0 });
    if (changes.some(({ key }) => !key.startsWith('tab'))) this.noteView();
  }

  #find(key) {
    const [mapName, name] = key.split('/');
    return [this.#maps[mapName], name];
  }

  #record(fields, start) {
    return this.#app.track(
      'write',
      this.#app.recorder.call('append', start, fields, (reads) => ({ reads })),
    );
  }
}
