import { keepPreviousData, useQuery, type QueryKey, type UseQueryResult } from "@tanstack/react-query";
import { useSearchParams } from "react-router";

import { api, call, type Schemas } from "./client";
import { useMe } from "./session";

export interface List<T> {
  items: T[];
  next: string | null;
}

type FetchPage<T> = (query: { limit: number; after?: string }) => Promise<{ data?: List<T>; response: Response }>;

/** A page of a list, and the parameter of the URL that holds its cursor. */
export interface Paged<T> {
  query: UseQueryResult<List<T>>;
  cursor: string;
}

const PAGE_SIZE = 25;
const MAX_PAGE_SIZE = 1000;
const MAX_REQUESTS = 20;

export function usePaged<T>(key: QueryKey, fetchPage: FetchPage<T>, cursor = "after"): Paged<T> {
  const after = useSearchParams()[0].get(cursor) ?? undefined;
  const query = useQuery({
    queryKey: [...key, { after }],
    queryFn: () => gather(fetchPage, PAGE_SIZE, after),
    placeholderData: keepPreviousData,
  });
  return { query, cursor };
}

export function useProjects(): UseQueryResult<Schemas["Project"][]> {
  return useWhole(["projects"], (query) => api.GET("/api/v1/projects", { params: { query } }));
}

export function useInvitations(): UseQueryResult<Schemas["Invitation"][]> {
  return useWhole(["invitations"], (query) => api.GET("/api/v1/invitations", { params: { query } }));
}

/** It stays pending for anyone but an owner. */
export function useServers(refetchInterval?: number): UseQueryResult<Schemas["Server"][]> {
  return useQuery({
    queryKey: ["servers"],
    queryFn: async () => (await gather((query) => api.GET("/api/v1/servers", { params: { query } }), Infinity)).items,
    enabled: useMe().owner,
    refetchInterval,
  });
}

/** For lists that are short by nature. */
export function useWhole<T>(queryKey: QueryKey, fetchPage: FetchPage<T>): UseQueryResult<T[]> {
  return useQuery({ queryKey, queryFn: async () => (await gather(fetchPage, Infinity)).items });
}

/** A search may answer with a short or empty page that is not the last. */
async function gather<T>(fetchPage: FetchPage<T>, wanted: number, start?: string): Promise<List<T>> {
  const items: T[] = [];
  let after = start;
  for (let requests = 0; requests < MAX_REQUESTS && items.length < wanted; requests++) {
    const page = await call(fetchPage({ limit: Math.min(wanted - items.length, MAX_PAGE_SIZE), after }));
    items.push(...page.items);
    after = page.next ?? undefined;
    if (!after) break;
  }
  return { items, next: after ?? null };
}
