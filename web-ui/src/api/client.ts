import { MutationCache, QueryCache, QueryClient } from "@tanstack/react-query";
import createClient from "openapi-fetch";

import type { components, paths } from "../../schema";

export type Schemas = components["schemas"];

type Answer<T> = Promise<{ data?: T; error?: unknown; response: Response }>;

/** The path under which a proxy serves the server, or nothing. */
export const root = import.meta.env.DEV ? "" : new URL(import.meta.url).pathname.replace(/\/assets\/[^/]+$/, "");

const PATIENCE_MS = 30_000;

// Some routes also stream events, which this client never asks for.
export const api = createClient<paths, "application/json">({
  baseUrl: root,
  fetch: (request) => fetch(request, { signal: AbortSignal.timeout(PATIENCE_MS) }),
});

/** What went wrong, as a sentence. The status is 0 if the server has not answered. */
export class Problem extends Error {
  constructor(
    detail: string,
    readonly status = 0,
    readonly field?: string,
  ) {
    super(sentence(detail));
  }
}

export const queryClient: QueryClient = new QueryClient({
  queryCache: new QueryCache({
    onError: (error, query) => {
      if (query.queryKey[0] !== "me") recheckCaller(error);
    },
  }),
  mutationCache: new MutationCache({ onError: recheckCaller }),
  defaultOptions: {
    queries: {
      // The server may be on this machine, whatever the browser thinks of the network.
      networkMode: "always",
      refetchInterval: 30_000,
      retry: (failures, error) => failures < 1 && !isRefusal(error),
    },
    mutations: { networkMode: "always", gcTime: 0 },
  },
});

/** The body of a successful answer. Anything else throws a {@link Problem}. */
export async function call<T>(request: Answer<T>): Promise<T> {
  const { data, error, response } = await request.catch(() => {
    throw new Problem("the server does not answer; check that it is running, and your connection");
  });
  if (response.ok) return data as T;
  const { detail, field } = (error ?? {}) as Partial<Schemas["Problem"]>;
  throw new Problem(detail ?? `the server answered with status ${response.status}`, response.status, field);
}

/** The same, with null for a record that does not exist. */
export function unlessMissing<T>(request: Answer<T>): Promise<T | null> {
  return call(request).catch((error: unknown) => {
    if (isRefusal(error) && error.status === 404) return null;
    throw error;
  });
}

/** Whether the server has said no, so that asking again is of no use. */
export function isRefusal(error: unknown): error is Problem {
  return error instanceof Problem && error.status >= 400 && error.status < 500;
}

/** The server words its messages as clauses. */
export function sentence(clause: string): string {
  return clause.charAt(0).toUpperCase() + clause.slice(1) + (/[.?]$/.test(clause) ? "" : ".");
}

/** The session or a role may have ended, which changes what the console shows. */
function recheckCaller(error: Error): void {
  if (isRefusal(error) && [401, 403].includes(error.status)) {
    void queryClient.invalidateQueries({ queryKey: ["me"] });
  }
}
