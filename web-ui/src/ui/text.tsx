import { useSyncExternalStore, type ReactNode } from "react";

import { capitalize, relativeTime } from "../format";

const TONES: Partial<Record<string, string>> = {
  online: "good",
  active: "good",
  ready: "good",
  live: "good",
  accepted: "good",
  connecting: "warning",
  pending: "warning",
  unverified: "warning",
  draining: "warning",
  reconnecting: "warning",
  revoked: "bad",
  removed: "bad",
  lost: "bad",
};

const TICK_MS = 10_000;

/** A state in a word, with a dot of its colour. */
export function Status({ state }: { state: string }): ReactNode {
  return (
    <span className="status" data-tone={TONES[state]}>
      {capitalize(state)}
    </span>
  );
}

export function Muted({ children }: { children: ReactNode }): ReactNode {
  return <span className="muted">{children}</span>;
}

export function Time({ at, otherwise = "Never" }: { at: string | null; otherwise?: string }): ReactNode {
  const now = useSyncExternalStore(onTick, () => Math.floor(Date.now() / TICK_MS) * TICK_MS);
  if (!at) return <Muted>{otherwise}</Muted>;
  return (
    <time dateTime={at} title={new Date(at).toLocaleString()}>
      {relativeTime(at, now)}
    </time>
  );
}

/** A message of the server, in which backticks enclose code. */
export function Prose({ text }: { text: string }): ReactNode {
  return text.split("`").map((piece, index) => (index % 2 ? <code key={index}>{piece}</code> : piece));
}

/** A name, and a quieter line under it. */
export function Titled({ note, children }: { note: ReactNode; children: ReactNode }): ReactNode {
  return (
    <span className="titled">
      <span>{children}</span>
      <small>{note}</small>
    </span>
  );
}

function onTick(notify: () => void): () => void {
  const timer = setInterval(notify, TICK_MS);
  return () => clearInterval(timer);
}
