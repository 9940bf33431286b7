// The files beside this one use tabtopics and never touch the page. Those in ui/ do the reverse.
import { connect } from 'tabtopics';
import 'tabtopics/inspector';
import { openFeed } from './feed.ts';
import { joinKitchen } from './kitchen.ts';
import { watchServer } from './leader.ts';
import { TOPICS } from './model.ts';
import { openOrders } from './orders.ts';
import { openSync } from './sync.ts';
import { joinTabs } from './tabs.ts';
import { showFeed } from './ui/feed.ts';
import { showKitchen } from './ui/kitchen.ts';
import { showOrders } from './ui/orders.ts';
import { enableDesk, hideNotice, showNotice, showThisTab } from './ui/page.ts';
import { showSync } from './ui/sync.ts';

async function start(): Promise<void> {
  const session = await connect({ name: 'order-desk', topics: TOPICS });
  session.on('error', showNotice);
  session.on('reconnecting', () => showNotice('Reconnecting. Nothing that was stored is lost.'));
  session.on('reconnected', hideNotice);
  // The site's data was cleared, and everything that was open has closed.
  session.on('reset', () => location.reload());

  const tabs = await joinTabs(session);
  const feed = await openFeed(session, tabs.self);
  const sync = await openSync(session, feed);
  const reports = await watchServer(session);
  const orders = await openOrders(session, feed);
  const kitchen = await joinKitchen(session, tabs, feed, sync, showNotice);

  const inspector = document.querySelector('tabtopics-inspector')!;
  inspector.session = session;
  inspector.describeSession = tabs.find;

  showThisTab(tabs.self);
  showOrders(orders);
  showKitchen(kitchen, tabs, reports);
  showSync(sync, reports);
  showFeed(feed);
  enableDesk();
}

// Whatever fails, from starting up to a click, is put on the page.
addEventListener('unhandledrejection', ({ reason }) => showNotice(reason));
void start();
