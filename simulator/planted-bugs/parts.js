export const planOf = (scenario, ...faultNames) => ({ scenario, faultNames, faultCount: 8 });

export const editWrites = (edit) => (store) => ({ ...store, write: (changes) => store.write(edit(changes)) });
export const dropRecords = (isDropped) => editWrites((changes) => changes.filter((change) => !isDropped(change)));
