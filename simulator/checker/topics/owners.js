import { endOf, ensure } from '../model.js';
import { describePlace } from './log.js';

/** Checks that a channel has one owner at a time, and that what one owner committed never reaches the next. */
export function checkOwners({ model, readers, report }) {
  for (const group of readers.groups) {
    const provenByChannel = new Map();
    for (const { subscriber, tenures, strays } of group.members) {
      for (const { channel } of strays) {
        report('two-owners', `${subscriber} read channel ${channel} of ${group.name} without being assigned it`);
      }
      for (const tenure of tenures) {
        if (tenure.provenAt > tenure.startAt) ensure(provenByChannel, tenure.channel, () => []).push(tenure);
      }
    }
    for (const [channel, tenures] of provenByChannel) {
      tenures.sort((a, b) => a.startAt - b.startAt);
      checkOverlaps(model, group, tenures, report);
      const commits = group.commits.filter((commit) => commit.channel === channel);
      for (const tenure of tenures) checkRedelivery(model, group, tenure, commits, report);
    }
  }
}

function checkOverlaps(model, group, tenures, report) {
  let longest;
  for (const tenure of tenures) {
    const isOverlapping = longest && model.isBefore(tenure.startAt, longest.provenAt);
    if (isOverlapping && !model.isRolledBack(longest.startAt, longest.provenAt)) {
      const owners = [longest, tenure].map(({ subscriber }) => subscriber.subscriber).join(' and ');
      report('two-owners', `${owners} both owned channel ${tenure.channel} of ${group.name} at ${tenure.startAt}`);
    }
    if (!longest || tenure.provenAt > longest.provenAt) longest = tenure;
  }
}

function checkRedelivery(model, { topic, seeks }, { subscriber, deliveries: [first], provenAt }, commits, report) {
  if (!first || first.at > provenAt) return;
  const goesBack = (seek) =>
    seek.channel === first.channel && seek.at < first.at && !(seek.outcome?.offset >= first.offset);
  const isUndone = ({ calledAt, sinceAt }) =>
    model.isRolledBack(sinceAt, first.at) || seeks.some((seek) => goesBack(seek) && endOf(seek) > calledAt);
  const covering = commits.find(
    (commit) => commit.offset >= first.offset && model.isBefore(commit.at, first.at) && !isUndone(commit),
  );
  if (!covering) return;
  const place = describePlace({ topic, ...first });
  report('duplicate', `${subscriber.subscriber} got ${place} after ${covering.subscriber} had committed it`);
}
