import { useQuery } from "@tanstack/react-query";
import { Boxes } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useNavigate, useParams } from "react-router";

import { api, call, type Schemas } from "../api/client";
import { useInvitations, useProjects, usePaged } from "../api/lists";
import { holds, useMe, type Role } from "../api/session";
import { capitalize } from "../format";
import { LinkButton } from "../ui/Button";
import { Confirm, CreateButton, FormDialog } from "../ui/Dialog";
import { Field } from "../ui/Form";
import { ActionButtons, type Actions } from "../ui/Menu";
import { Page, Section } from "../ui/Page";
import { Empty, Loaded, LoadedPage, Notice } from "../ui/states";
import { PagedTable, Table } from "../ui/Table";
import { Muted, Time } from "../ui/text";
import { awaitsAnswer } from "./Invitations";
import { Quotas } from "./Quotas";
import { InviteButton, PendingInvitations, RoleTable, type Scope } from "./roles";

const SPACE = "/api/v1/spaces/{space}";
const HIGHEST_FIRST: Role[] = ["owner", "admin", "enroller", "viewer"];
const PROJECTS_NAMED = 6;

export function Spaces(): ReactNode {
  const me = useMe();
  const navigate = useNavigate();
  const projects = useProjects().data ?? [];
  const isInvited = useInvitations().data?.some((invitation) => awaitsAnswer(invitation, me));
  const list = usePaged(["spaces"], (query) => api.GET("/api/v1/spaces", { params: { query } }));
  const create = (
    <FormDialog
      title="Create a space"
      about="You become its admin."
      action="Create space"
      submit={(values) => call(api.POST("/api/v1/spaces", { body: { name: values.text("name") } }))}
      onDone={({ id }) => void navigate(`/spaces/${id}`)}
    >
      <NameField />
    </FormDialog>
  );
  return (
    <Page
      title="Spaces and projects"
      about="A project is one network. A space groups projects, and a role in a space holds in all of them."
      actions={<CreateButton dialog={create}>Create a space</CreateButton>}
    >
      {isInvited && (
        <Notice tone="good">
          You have been invited. <Link to="/invitations">See the invitation</Link>
        </Notice>
      )}
      <PagedTable
        label="Spaces"
        list={list}
        id={(space) => space.id}
        columns={{
          Space: (space) => <Link to={`/spaces/${space.id}`}>{space.name}</Link>,
          Projects: (space) => <ProjectLinks projects={projects.filter(({ space_id }) => space_id === space.id)} />,
          "Your role": (space) => <HighestRole space={space.id} />,
          Created: (space) => <Time at={space.created_at} />,
        }}
        empty={
          <Empty icon={Boxes} title="You are in no space yet">
            Create one, or ask an admin to invite {me.email}.
          </Empty>
        }
      />
    </Page>
  );
}

export function Space(): ReactNode {
  const { space = "" } = useParams();
  const query = useQuery({
    queryKey: ["space", space],
    queryFn: () => call(api.GET(SPACE, { params: { path: { space } } })),
  });
  return (
    <LoadedPage query={query} title="Space">
      {(found) => <SpacePage space={found} />}
    </LoadedPage>
  );
}

function SpacePage({ space: { id, name } }: { space: Schemas["Space"] }): ReactNode {
  const me = useMe();
  const navigate = useNavigate();
  const projects = useProjects();
  const params = { path: { space: id } };
  const scope: Scope = { kind: "space", id, isAdmin: holds(me, "admin", id) };
  const rename = (
    <FormDialog
      title={`Rename ${name}`}
      about="Its projects keep working."
      action="Rename"
      done="Space renamed"
      onDone={() => void navigate(`/spaces/${id}`, { replace: true })}
      submit={(values) => call(api.PATCH(SPACE, { params, body: { name: values.text("name") } }))}
    >
      <NameField name={name} />
    </FormDialog>
  );
  const remove = (
    <Confirm
      title={`Delete the space ${name}?`}
      about="Its projects are deleted with all their members, and their nodes are disconnected. This cannot be undone."
      name={name}
      action="Delete space"
      done="Space deleted"
      onDone={() => void navigate("/spaces")}
      submit={() => call(api.DELETE(SPACE, { params }))}
    />
  );
  const create = (
    <FormDialog
      title="Create a project"
      about="A network of its own, with its own members, tickets and relays."
      action="Create project"
      submit={(values) =>
        call(api.POST("/api/v1/spaces/{space}/projects", { params, body: { name: values.text("name") } }))
      }
      onDone={(project) => void navigate(`/projects/${project.id}`)}
    >
      <NameField />
    </FormDialog>
  );
  const actions: Actions = scope.isAdmin
    ? [
        { label: "Rename", dialog: rename },
        { label: "Delete", dialog: remove, isDangerous: true },
      ]
    : [];
  return (
    <Page
      title={name}
      back={["Spaces", "/spaces"]}
      actions={
        <>
          {holds(me, "viewer", id) && <LinkButton to={`/audit/${id}`}>Audit</LinkButton>}
          <ActionButtons actions={actions} />
        </>
      }
    >
      <Section
        title="Projects"
        actions={scope.isAdmin && <CreateButton dialog={create}>Create a project</CreateButton>}
      >
        <Loaded query={projects}>
          {(all) => (
            <Table
              label="Projects"
              items={all.filter(({ space_id }) => space_id === id)}
              id={(project) => project.id}
              columns={{
                Project: (project) => <Link to={`/projects/${project.id}`}>{project.name}</Link>,
                "Your role": (project) => <HighestRole space={id} project={project.id} />,
                Created: (project) => <Time at={project.created_at} />,
              }}
              empty={<Empty icon={Boxes} title="No projects yet" />}
            />
          )}
        </Loaded>
      </Section>
      {holds(me, "viewer", id) && (
        <Section
          title="People"
          about="Their roles hold in every project of this space."
          actions={<InviteButton scope={scope} />}
        >
          <RoleTable scope={scope} />
        </Section>
      )}
      <PendingInvitations scope={scope} />
      {holds(me, "viewer", id) && <Quotas scope={scope} />}
    </Page>
  );
}

function ProjectLinks({ projects }: { projects: Schemas["Project"][] }): ReactNode {
  if (projects.length === 0) return <Muted>None</Muted>;
  return (
    <span className="tags">
      {projects.slice(0, PROJECTS_NAMED).map(({ id, name }) => (
        <Link key={id} className="tag" to={`/projects/${id}`}>
          {name}
        </Link>
      ))}
      {projects.length > PROJECTS_NAMED && <small>and {projects.length - PROJECTS_NAMED} more</small>}
    </span>
  );
}

function HighestRole({ space, project }: { space: string; project?: string }): ReactNode {
  const me = useMe();
  const role = HIGHEST_FIRST.find((role) => holds(me, role, space, project));
  return role ? capitalize(role) : <Muted>Only in projects</Muted>;
}

function NameField({ name }: { name?: string }): ReactNode {
  return (
    <Field
      name="name"
      label="Name"
      hint="Letters and digits, with single - _ or . between them."
      defaultValue={name}
      required
    />
  );
}
