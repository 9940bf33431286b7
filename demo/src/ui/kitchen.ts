import type { GroupStats } from 'tabtopics';
import type { Kitchen } from '../kitchen.ts';
import type { Reports } from '../leader.ts';
import { STALL_TIMEOUT_MS } from '../model.ts';
import type { Tab, Tabs } from '../tabs.ts';
import { sleep } from '../timing.ts';
import { byId, drawList, fill, formatNumber, setColor, setText } from './dom.ts';

const REFRESH_MS = 200;

export function showKitchen(kitchen: Kitchen, tabs: Tabs, reports: Reports): void {
  const stall = byId<HTMLInputElement>('stall');
  stall.checked = false;
  stall.onchange = () => kitchen.setStalled(stall.checked);

  void (async () => {
    for (; ; await sleep(REFRESH_MS)) {
      if (document.hidden) continue;
      const group = await kitchen.getGroup();
      const openTabs = tabs.listOpen();
      if (group) drawChannels(group, tabs);
      drawTabs(openTabs, tabs.self, reports.getLatest()?.leaderId);
      setText(byId('kitchen-status'), describeKitchen(group, openTabs, tabs.self));
    }
  })();
}

function drawChannels({ owners, members, lagByChannel }: GroupStats, tabs: Tabs): void {
  const channels = owners.map((ownerId, channel) => {
    const member = members.find(({ id }) => id === ownerId);
    return { id: `Table ${channel + 1}`, member, lag: lagByChannel[channel] ?? 0 };
  });
  drawList(byId('channels'), 'channel-template', channels, (element, { id, member, lag }) => {
    const owner = member && tabs.find(member.sessionId);
    const backlog = lag ? formatNumber(lag) : '';
    fill(element, { '.table': id, '.backlog': backlog, '.owner': owner?.name ?? (member ? '…' : 'No owner') });
    setColor(element, owner?.color);
    element.classList.toggle('stalled', !owner || owner.isStalled);
    element.title = `${formatNumber(lag)} waiting`;
  });
}

function drawTabs(openTabs: Tab[], self: Tab, leaderId: string | undefined): void {
  const items = openTabs
    .map((tab) => ({ id: tab.sessionId, tab }))
    .sort((a, b) => a.tab.name.localeCompare(b.tab.name));
  drawList(byId('tabs'), 'tab-template', items, (element, { id, tab }) => {
    const state = tab.isStalled ? 'stalled' : `${formatNumber(tab.workedCount)} worked`;
    fill(element, { '.name': id === self.sessionId ? `${tab.name} (this tab)` : tab.name, '.state': state });
    element.querySelector<HTMLElement>('.leader')!.hidden = id !== leaderId;
    setColor(element, tab.color);
  });
}

function describeKitchen(group: GroupStats | undefined, openTabs: Tab[], self: Tab): string {
  if (!group) return 'The kitchen group has been destroyed. Reload to start again.';
  if (!self.isStalled) {
    if (openTabs.length === 1) return 'This tab works every table. Open another, and it takes half.';
    return `${openTabs.length} tabs are open. Close one, and the others finish its orders.`;
  }
  if (group.members.some(({ sessionId }) => sessionId === self.sessionId)) {
    return `Stalled. This tab loses its tables after about ${STALL_TIMEOUT_MS / 1000} seconds.`;
  }
  return group.members.length
    ? 'This tab timed out, and the others have its tables and its waiting orders.'
    : 'No tab is working. Orders are kept until one is, even if you close the browser.';
}
