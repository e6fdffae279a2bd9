/** Events that `useEvents` keeps, unless its `limit` says otherwise. */
export const KEPT_EVENTS = 100;
