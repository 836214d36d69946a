import { createContext, useEffect, useState } from "react";

import { queryClient, root, type Schemas } from "./client";

type Snapshot = Schemas["Snapshot"];

export interface Live {
  snapshot?: Snapshot;
  /** The stream has broken, so the snapshot may be old. */
  isLost: boolean;
}

const RETRY_MS = 3000;

/** The parts of a snapshot that tell that a topic has changed. */
const SIGNS: [string, (snapshot: Snapshot) => unknown][] = [
  ["members", (now) => [now.members, now.members_online, now.minute?.enrollments]],
  ["tickets", (now) => [now.members, now.minute?.enrollments]],
  ["relays", (now) => [now.relays, now.pairings, now.bytes_per_second, now.map]],
  ["refusals", (now) => now.last_refusal_at],
  ["activity", (now) => now.minute],
  ["progress", (now) => now],
];

export const LiveContext = createContext<Live>({ isLost: false });

/** Follows a project's events, and has the open page fetch again what they outdate. */
export function useEvents(project: string): Live {
  const [live, setLive] = useState<Live>({ isLost: false });
  useEffect(() => {
    let source: EventSource | undefined;
    let timer: number | undefined;
    let last: Snapshot | undefined;

    const close = () => {
      source?.close();
      clearTimeout(timer);
    };
    const open = () => {
      close();
      // A browser has six connections to a host, which hidden tabs would use up.
      if (document.hidden) return;
      source = new EventSource(`${root}/api/v1/projects/${project}/overview`);
      source.addEventListener("snapshot", (event: MessageEvent<string>) => {
        const snapshot = JSON.parse(event.data) as Snapshot;
        refresh(project, last, snapshot);
        last = snapshot;
        setLive({ snapshot, isLost: false });
      });
      // After an error status, EventSource would give up for good.
      source.onerror = () => {
        close();
        timer = setTimeout(open, RETRY_MS);
        setLive({ snapshot: last, isLost: true });
        for (const key of ["me", "project"]) void queryClient.invalidateQueries({ queryKey: [key] });
      };
    };

    open();
    document.addEventListener("visibilitychange", open);
    return () => {
      close();
      document.removeEventListener("visibilitychange", open);
    };
  }, [project]);
  return live;
}

function refresh(project: string, before: Snapshot | undefined, now: Snapshot): void {
  for (const [topic, sign] of SIGNS) {
    if (before && JSON.stringify(sign(before)) === JSON.stringify(sign(now))) continue;
    const filter = { queryKey: [project, topic] };
    // A fetch under way may have read the old state; cancelling it could starve a slow link.
    const wasFetching = queryClient.isFetching(filter) > 0;
    const refetch = () => queryClient.invalidateQueries(filter, { cancelRefetch: false });
    void refetch().then(() => (wasFetching ? refetch() : undefined));
  }
}
