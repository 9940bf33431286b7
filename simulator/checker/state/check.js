import { checkLists } from './lists.js';
import { checkMirrors } from './mirrors.js';
import { checkViews } from './views.js';

export function checkState(model, report) {
  const [final] = model.events('mirror').filter(({ maps }) => maps);
  if (!final) return;
  checkMirrors({ model, final, report });
  const lists = checkLists({ model, final, report });
  checkViews({ model, lists, report });
}
