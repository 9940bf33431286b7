const KEYS = ['a', 'b', 'c', 'd'];

/** Keys that are overwritten, deleted and cleared and that expire, and the ephemeral key that shows this page as open. */
export class Scratch {
  #app;
  #map;
  #tabs;

  constructor(app, { scratch, tabs }) {
    this.#app = app;
    this.#map = scratch;
    this.#tabs = tabs;
    const announce = () => app.recorder.call('announce', () => tabs.set(app.tab.name, true, { ephemeral: true }));
    void app.track('write', app.retry(announce));
  }

  act() {
    const { random } = this.#app;
    const key = random.pick(KEYS);
    random.choose([
      [4, () => this.#set(key, {})],
      [4, () => this.#set(key, { ifRevision: this.#map.getRevision(key) })],
      [3, () => this.#set(key, { expiryMs: Math.round(random.spread(10, 3000)) })],
      [1, () => this.#set(key, { ephemeral: true })],
      [2, () => this.#write('delete', () => this.#map.delete(key), { key })],
      [1, () => this.#write('delete', () => this.#map.clear())],
    ]);
  }

  isSettled(tabs) {
    const mayStay = ({ expiryMs, owner }) => !expiryMs && (!owner || tabs.includes(owner));
    return [...this.#map.values()].every(mayStay) && String([...this.#tabs.keys()]) === String(tabs.toSorted());
  }

  #set(key, options) {
    const { expiryMs, ephemeral } = options;
    const set = (id) => this.#map.set(key, { id, expiryMs, owner: ephemeral && this.#app.tab.name }, options);
    const mayFailWith = options.ifRevision === undefined ? [] : ['CONFLICT'];
    this.#write('set', set, { key, ...options, mayFailWith }, (revision) => ({ revision }));
  }

  #write(...call) {
    void this.#app.track('write', this.#app.recorder.call(...call));
  }
}
