import { useQuery, type UseQueryResult } from "@tanstack/react-query";
import { createContext, use } from "react";

import { api, call, isRefusal, queryClient, type Schemas } from "./client";

export type Role = Schemas["AnyRole"];

const RANKS: Role[] = ["viewer", "enroller", "admin", "owner"];

export const MeContext = createContext<Schemas["Me"] | null>(null);

/** Who is signed in, or null for nobody. */
export function useSession(): UseQueryResult<Schemas["Me"] | null> {
  return useQuery({
    queryKey: ["me"],
    queryFn: () =>
      call(api.GET("/api/v1/me")).catch((error: unknown) => {
        if (isRefusal(error) && error.status === 401) return null;
        throw error;
      }),
  });
}

/** The user, on a page that only shows to one. */
export function useMe(): Schemas["Me"] {
  const me = use(MeContext);
  if (!me) throw new Error("this page needs a session");
  return me;
}

/** Forgets all that the last user saw. */
export function switchUser(me: Schemas["Me"] | null): void {
  queryClient.removeQueries({ predicate: (query) => query.queryKey[0] !== "me" });
  queryClient.setQueryData(["me"], me);
}

/** Whether the user has a role, or a higher one, in a space or in a project of it. */
export function holds(me: Schemas["Me"], role: Role, space: string, project?: string): boolean {
  return (
    me.owner ||
    me.roles.some(
      (held) =>
        (held.project ? held.project.id === project : held.space?.id === space) &&
        RANKS.indexOf(held.role) >= RANKS.indexOf(role),
    )
  );
}

export function isSameAddress(one: string, other: string): boolean {
  return one.toLowerCase() === other.toLowerCase();
}
