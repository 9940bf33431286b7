export { TopicsProvider, useSession, type TopicsProviderProps, type UseSessionResult } from './provider.ts';
export { useLeader, type UseLeaderOptions, type UseLeaderResult } from './use-leader.ts';
export { useMap, type UseMapResult } from './use-map.ts';
export { useOutbox, type UseOutboxResult } from './use-outbox.ts';
export { useOutboxItems, type UseOutboxItemsOptions } from './use-outbox-items.ts';
export { usePublisher, type UsePublisherResult } from './use-publisher.ts';
export { useSharedState, type SharedStateStatus, type UseSharedStateResult } from './use-shared-state.ts';
export { useSubscriber, type UseSubscriberOptions, type UseSubscriberResult } from './use-subscriber.ts';
export { useSubscription, type UseSubscriptionOptions, type UseSubscriptionResult } from './use-subscription.ts';
