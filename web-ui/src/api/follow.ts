import { useEffect, useState } from "react";

import { queryClient, root } from "./client";

const RETRY_MS = 3000;
/** A busy log refreshes the page this often, at most. */
const REFRESH_MS = 700;

/** Follows a log's new events, has the queries whose keys start with `topic` fetched again, and gives the state. */
export function useFollow(path: string, event: string, topic: string): "connecting" | "live" | "reconnecting" {
  const [state, setState] = useState<ReturnType<typeof useFollow>>("connecting");
  useEffect(() => {
    let source: EventSource | undefined;
    let retry: number | undefined;
    let refreshing: number | undefined;

    const refresh = () => {
      refreshing ??= window.setTimeout(() => {
        refreshing = undefined;
        // Cancelling a fetch that is under way could starve a slow link.
        if (queryClient.isFetching({ queryKey: [topic], type: "active" })) refresh();
        else void queryClient.invalidateQueries({ queryKey: [topic] });
      }, REFRESH_MS);
    };
    const close = () => {
      source?.close();
      clearTimeout(retry);
    };
    const open = () => {
      close();
      if (document.hidden) return;
      source = new EventSource(`${root}/api/v1${path}?after=end`);
      source.addEventListener(event, refresh);
      source.addEventListener("ready", () => {
        setState("live");
        refresh();
      });
      source.onerror = () => {
        close();
        setState("reconnecting");
        retry = window.setTimeout(open, RETRY_MS);
      };
    };

    open();
    document.addEventListener("visibilitychange", open);
    return () => {
      close();
      clearTimeout(refreshing);
      document.removeEventListener("visibilitychange", open);
    };
  }, [path, event, topic]);
  return state;
}
