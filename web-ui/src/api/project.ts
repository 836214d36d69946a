import type { QueryKey } from "@tanstack/react-query";
import { createContext, use } from "react";

import type { Schemas } from "./client";
import { holds, useMe } from "./session";

export interface InProject {
  project: Schemas["Project"];
  /** The path parameters of its REST routes. */
  path: { project: string };
  /** Where its pages are. */
  home: string;
  isAdmin: boolean;
  isEnroller: boolean;
  /** Only an admin changes a member or a ticket whose attributes make an enroller. */
  mayManage: (attributes: Record<string, string>) => boolean;
  /** A query's key. The queries of the topics in `live.ts` are fetched again when events outdate them. */
  key: (topic: string, ...rest: unknown[]) => QueryKey;
}

export const ROLE_ATTRIBUTE = "ockam-role";
export const RELAY_ATTRIBUTE = "ockam-relay";
export const TLS_ATTRIBUTE = "ockam-tls-certificate";

export const ProjectContext = createContext<Schemas["Project"] | null>(null);

export function useProject(): InProject {
  const me = useMe();
  const project = use(ProjectContext);
  if (!project) throw new Error("this page needs a project");
  const isAdmin = holds(me, "admin", project.space_id, project.id);
  const isEnroller = holds(me, "enroller", project.space_id, project.id);
  return {
    project,
    path: { project: project.id },
    home: `/projects/${project.id}`,
    isAdmin,
    isEnroller,
    mayManage: (attributes) => (attributes[ROLE_ATTRIBUTE] === "enroller" ? isAdmin : isEnroller),
    key: (topic, ...rest) => [project.id, topic, ...rest],
  };
}
