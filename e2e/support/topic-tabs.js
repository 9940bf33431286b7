// What the specs of topics, publishing, subscriptions and values share.

/** Runs in the page, on every load. */
function addHelpers() {
  /** What a new member finds waiting for its group. It commits nothing. */
  window.backlogOf = async (topic, group = 'billing') => {
    const member = await window.session.createSubscriber(topic, { group, completeOnEmpty: true });
    const values = [];
    for await (const { value } of member) values.push(value);
    await member.close();
    return values;
  };

  /** `'ok'`, or the code of the TopicError. */
  window.outcomeOf = (promise) =>
    promise.then(
      () => 'ok',
      (error) => (error instanceof tabtopics.TopicError ? error.code : String(error)),
    );

  /** Counts by kind, looking at IndexedDB itself, since asking the engine would prompt it to tidy up. */
  window.countRecords = async () => {
    const resultOf = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
    const database = await resultOf(indexedDB.open('tabtopics:default'));
    const records = database.transaction('records').objectStore('records');
    const [keys, values] = await Promise.all([records.getAllKeys(), records.getAll()].map(resultOf));
    database.close();
    const counts = { session: 0, meta: 0, segment: 0, dedupe: 0 };
    keys.forEach(([kind], index) => counts[values[index].kind === 'session' ? 'session' : kind]++);
    return counts;
  };
}

/** Gives the tab a `window.session`, as it needs again after a reload. */
export async function connectTab(tab, options) {
  await tab.evaluate(async (options) => void (window.session = await tabtopics.connect(options)), options);
  return tab;
}

export async function openConnectedTab(openTab, options) {
  return connectTab(await openTab('/', { initScript: addHelpers }), options);
}

export const countRecords = (tab) => tab.evaluate(() => window.countRecords());
export const backlogOf = (tab, topic, group) => tab.evaluate((names) => window.backlogOf(...names), [topic, group]);

export function getTopic(tab, name, config) {
  return tab.evaluate(async (given) => void (await window.session.getTopic(...given)), [name, config]);
}
