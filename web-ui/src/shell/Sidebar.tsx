import * as Dropdown from "@radix-ui/react-dropdown-menu";
import { Check, ChevronRight, ChevronsUpDown, CircleUser } from "lucide-react";
import { useEffect, useRef, useState, type ReactNode } from "react";
import { Link, NavLink, useLocation, useMatch } from "react-router";

import { api, call, root, type Schemas } from "../api/client";
import { useInvitations, useProjects } from "../api/lists";
import { useMe } from "../api/session";
import { capitalize } from "../format";
import { PROJECT_PAGES, SERVER_PAGES, type PageEntry } from "../pages";
import { applyTheme, recall, remember, THEMES } from "../preferences";
import { awaitsAnswer } from "../server/Invitations";
import { Menu } from "../ui/Menu";
import { Titled } from "../ui/text";
import { toast } from "../ui/Toasts";
import { mayOpen, usualProject } from "./gates";

export function Sidebar(): ReactNode {
  const me = useMe();
  const projects = useProjects().data ?? [];
  const named = useMatch("/projects/:project/*")?.params.project;
  const project = projects.find(({ id }) => id === named) ?? usualProject(projects);
  const waiting = useInvitations().data?.filter((invitation) => awaitsAnswer(invitation, me)).length;
  const body = useRef<HTMLDivElement>(null);
  const { pathname } = useLocation();
  useEffect(() => {
    body.current?.querySelector("[aria-current]")?.parentElement?.scrollIntoView({ block: "nearest" });
  }, [pathname, project?.id]);
  return (
    <div className="side-body">
      {project && <ProjectMenu current={project} projects={projects} />}
      <div className="side-links" ref={body}>
        {project && (
          <nav aria-label="Project">
            {Object.entries(PROJECT_PAGES).map(([heading, pages]) => (
              <div key={heading} role="group" aria-label={heading || undefined}>
                {heading && <small aria-hidden>{heading}</small>}
                <Links pages={pages} below={`/projects/${project.id}`} project={project} />
              </div>
            ))}
          </nav>
        )}
        <nav aria-label="Server">
          {/* Folded inside a project, so that the project's links fit a laptop's screen. */}
          <details
            open={(!named && pathname !== "/") || Boolean(waiting)}
            onToggle={({ currentTarget }) => {
              if (currentTarget.contains(document.activeElement)) currentTarget.scrollIntoView({ block: "nearest" });
            }}
          >
            <summary>
              This server <ChevronRight />
            </summary>
            <Links pages={SERVER_PAGES} below="" badges={{ invitations: waiting }} />
          </details>
        </nav>
      </div>
      <AccountMenu />
    </div>
  );
}

interface LinksProps {
  pages: PageEntry[];
  below: string;
  project?: Schemas["Project"];
  /** Counts of what waits for the user, by path. */
  badges?: Partial<Record<string, number>>;
}

function Links({ pages, below, project, badges }: LinksProps): ReactNode {
  const me = useMe();
  return pages.map(({ path, link, needs }) => {
    if (!link || !mayOpen(me, needs, project)) return null;
    const [label, Icon] = link;
    return (
      <NavLink key={path} to={path ? `${below}/${path}` : below} end={!path}>
        <Icon />
        {label}
        {Boolean(badges?.[path]) && <span className="badge">{badges?.[path]}</span>}
      </NavLink>
    );
  });
}

function ProjectMenu({
  current,
  projects,
}: {
  current: Schemas["Project"];
  projects: Schemas["Project"][];
}): ReactNode {
  const trigger = (
    <button className="switcher card">
      <Titled note={`Project in ${current.space_name}`}>{current.name}</Titled>
      <ChevronsUpDown />
    </button>
  );
  return (
    <Menu align="start" trigger={trigger}>
      {projects.map(({ id, name, space_name }) => (
        <Dropdown.Item key={id} textValue={name} asChild>
          <Link to={`/projects/${id}`}>
            <Titled note={space_name}>{name}</Titled>
            {id === current.id && <Check />}
          </Link>
        </Dropdown.Item>
      ))}
      <Dropdown.Separator />
      <Dropdown.Item asChild>
        <Link to="/spaces">All spaces and projects</Link>
      </Dropdown.Item>
    </Menu>
  );
}

function AccountMenu(): ReactNode {
  const me = useMe();
  const [theme, setTheme] = useState(recall("theme") ?? "system");
  const chooseTheme = (chosen: string) => {
    setTheme(chosen);
    remember("theme", chosen);
    applyTheme(chosen);
  };
  const trigger = (
    <button className="switcher account">
      <CircleUser />
      <span>{me.email}</span>
      <ChevronsUpDown />
    </button>
  );
  return (
    <Menu align="start" trigger={trigger}>
      <Dropdown.Item asChild>
        <Link to="/account">Your account</Link>
      </Dropdown.Item>
      <Dropdown.Item asChild>
        <Link to="/device">Approve a device</Link>
      </Dropdown.Item>
      <Dropdown.Item asChild>
        <a href={`${root}/api/reference`}>API reference</a>
      </Dropdown.Item>
      <Dropdown.Separator />
      <Dropdown.RadioGroup value={theme} onValueChange={chooseTheme}>
        {THEMES.map((option) => (
          <Dropdown.RadioItem key={option} value={option}>
            {capitalize(option)} theme
            {option === theme && <Check />}
          </Dropdown.RadioItem>
        ))}
      </Dropdown.RadioGroup>
      <Dropdown.Separator />
      <Dropdown.Item onSelect={signOut}>Sign out</Dropdown.Item>
    </Menu>
  );
}

/** Loads the page anew, so that nothing of the user stays in memory. */
function signOut(): void {
  call(api.DELETE("/api/v1/session")).then(
    () => location.assign(`${root}/sign-in`),
    () => toast("The server did not sign you out. Try again.", "bad"),
  );
}
