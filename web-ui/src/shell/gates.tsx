import { useQuery } from "@tanstack/react-query";
import { Lock } from "lucide-react";
import { use, useEffect, type ReactNode } from "react";
import { Navigate, Outlet, useLocation, useParams } from "react-router";

import { api, call, type Schemas } from "../api/client";
import { useProjects } from "../api/lists";
import { LiveContext, useEvents } from "../api/live";
import { ProjectContext } from "../api/project";
import { holds, MeContext, useMe, useSession, type Role } from "../api/session";
import { Sheet } from "../entry/Sheet";
import { recall, remember } from "../preferences";
import { DialogHost } from "../ui/Dialog";
import { Page } from "../ui/Page";
import { Empty, Loaded, LoadedPage, Missing } from "../ui/states";

/** Sends whoever is not signed in to do so, and then back. */
export function SessionGate(): ReactNode {
  const session = useSession();
  const { pathname, search } = useLocation();
  if (session.data === null) {
    const query = pathname === "/" ? "" : `?${new URLSearchParams({ next: pathname + search })}`;
    return <Navigate to={`/sign-in${query}`} replace />;
  }
  if (session.data) {
    return (
      <MeContext value={session.data}>
        <Outlet />
      </MeContext>
    );
  }
  return (
    session.error && (
      <Sheet title="The console cannot start">
        <Loaded query={session}>{() => null}</Loaded>
      </Sheet>
    )
  );
}

/** Loads the project that the URL names. A name there gives way to the id, which no rename changes. */
export function ProjectGate(): ReactNode {
  const { project = "" } = useParams();
  const { pathname, search } = useLocation();
  const query = useQuery({
    queryKey: ["project", project],
    queryFn: () => call(api.GET("/api/v1/projects/{project}", { params: { path: { project } } })),
  });
  return (
    <LoadedPage query={query} title="Project">
      {(found) =>
        found.id === project ? (
          <LiveProject key={found.id} project={found} />
        ) : (
          <Navigate to={pathname.replace(/^\/projects\/[^/]+/i, `/projects/${found.id}`) + search} replace />
        )
      }
    </LoadedPage>
  );
}

/** Explains itself in place of a page that the user's role does not open. */
export function RoleGate({ needs, children }: { needs?: Role; children: ReactNode }): ReactNode {
  if (mayOpen(useMe(), needs, use(ProjectContext))) return children;
  return (
    <Page title="No access">
      <Empty icon={Lock} title={`This page takes the role ${needs ?? ""}`}>
        Ask {needs === "owner" ? "an owner of this server" : "an admin of this project"} if you need it.
      </Empty>
    </Page>
  );
}

export function mayOpen(me: Schemas["Me"], needs: Role | undefined, project?: Schemas["Project"] | null): boolean {
  return !needs || (project ? holds(me, needs, project.space_id, project.id) : me.owner);
}

export function Home(): ReactNode {
  return (
    <LoadedPage query={useProjects()} title="Projects">
      {(projects) => {
        const project = usualProject(projects);
        return <Navigate to={project ? `/projects/${project.id}` : "/spaces"} replace />;
      }}
    </LoadedPage>
  );
}

export function NoSuchPage(): ReactNode {
  return (
    <Page title="No such page">
      <Missing>Nothing is at this address.</Missing>
    </Page>
  );
}

/** The one that this browser last showed, or else the oldest. */
export function usualProject(projects: Schemas["Project"][]): Schemas["Project"] | undefined {
  const last = recall("project");
  return projects.find(({ id }) => id === last) ?? projects[0];
}

function LiveProject({ project }: { project: Schemas["Project"] }): ReactNode {
  const live = useEvents(project.id);
  const { pathname } = useLocation();
  useEffect(() => remember("project", project.id), [project.id]);
  return (
    <ProjectContext value={project}>
      <LiveContext value={live}>
        <DialogHost key={pathname}>
          <Outlet />
        </DialogHost>
      </LiveContext>
    </ProjectContext>
  );
}
