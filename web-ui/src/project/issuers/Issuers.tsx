import { useQuery } from "@tanstack/react-query";
import { BadgeCheck } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useNavigate, useParams } from "react-router";

import { api, call, type Schemas } from "../../api/client";
import { usePaged } from "../../api/lists";
import { useProject } from "../../api/project";
import { duration, quoted } from "../../format";
import { Copyable } from "../../ui/Copy";
import { CreateButton } from "../../ui/Dialog";
import { ActionButtons } from "../../ui/Menu";
import { Facts, Page, Section } from "../../ui/Page";
import { Empty, LoadedPage } from "../../ui/states";
import { PagedTable } from "../../ui/Table";
import { Time, Titled } from "../../ui/text";
import { Tags } from "../attributes";
import { By } from "../links";
import { ClaimTags } from "../outside";
import { GITHUB, ISSUER, SetIssuer, useIssuerActions } from "./actions";

export function Issuers(): ReactNode {
  const { home, path, key, isAdmin } = useProject();
  const actionsFor = useIssuerActions();
  const list = usePaged(key("issuers", "list"), (query) =>
    api.GET("/api/v1/projects/{project}/issuers", { params: { path, query } }),
  );
  return (
    <Page
      title="Workload issuers"
      about="A CI job or a pod joins with the token that its platform gives it, and needs no stored secret."
      actions={isAdmin && <CreateButton dialog={<SetIssuer />}>Trust an issuer</CreateButton>}
    >
      <PagedTable
        label="Issuers"
        list={list}
        id={(issuer) => issuer.name}
        columns={{
          Issuer: ({ name, settings }) => (
            <Titled note={settings.url}>
              <Link to={`${home}/issuers/${name}`}>{name}</Link>
            </Titled>
          ),
          Claims: ({ settings }) => <ClaimTags of={settings.claims} />,
          Attributes: ({ settings }) => <Tags of={settings.attributes ?? {}} most={4} isPlain />,
          Set: (issuer) => <Time at={issuer.set_at} />,
        }}
        menu={(issuer) => [issuer.name, actionsFor(issuer)]}
        empty={
          <Empty icon={BadgeCheck} title="No issuers">
            GitHub Actions is one, and so is each Kubernetes cluster. People can join by their{" "}
            <Link to={`${home}/addons/okta`}>identity provider</Link>.
          </Empty>
        }
      />
    </Page>
  );
}

export function Issuer(): ReactNode {
  const { issuer: name = "" } = useParams();
  const { home, path, key } = useProject();
  const navigate = useNavigate();
  const actionsFor = useIssuerActions(() => void navigate(`${home}/issuers`));
  const query = useQuery({
    queryKey: key("issuers", { name }),
    queryFn: () => call(api.GET(ISSUER, { params: { path: { ...path, issuer: name } } })),
  });
  return (
    <LoadedPage query={query} title="Issuer">
      {(issuer) => (
        <Page
          title={issuer.name}
          back={["Workload issuers", `${home}/issuers`]}
          actions={<ActionButtons actions={actionsFor(issuer)} />}
        >
          <Rule issuer={issuer} />
          <Joining issuer={issuer} />
        </Page>
      )}
    </LoadedPage>
  );
}

function Rule({ issuer: { settings, set_at, set_by } }: { issuer: Schemas["Issuer"] }): ReactNode {
  return (
    <Facts
      of={{
        URL: settings.url,
        Audience: settings.audience,
        Claims: <ClaimTags of={settings.claims} />,
        Attributes: <Tags of={settings.attributes ?? {}} isPlain />,
        "Membership lasts": settings.member_lifetime && `${duration(settings.member_lifetime)} after each token`,
        Keys: settings.keys ? "Given here. Give them again when they change." : "Fetched from the issuer",
        Set: (
          <p>
            <Time at={set_at} />, by <By author={set_by} />
          </p>
        ),
      }}
    />
  );
}

function Joining({ issuer: { settings, public_ticket } }: { issuer: Schemas["Issuer"] }): ReactNode {
  const isGitHub = settings.url === GITHUB;
  const source = isGitHub ? quoted(`github:${settings.audience}`) : "TOKEN-FILE";
  return (
    <Section
      title="How a workload joins"
      about={
        <>
          Add these options to <code>strop inlet</code> or <code>strop outlet</code>. This ticket only says where the
          project is. It admits nobody, so you can commit it.
        </>
      }
    >
      <Copyable
        what="the options"
        text={`--ticket ${quoted(public_ticket)} --workload-token ${source}`}
        fold={public_ticket}
      />
      {isGitHub ? (
        <small>
          The job needs the permission <code>id-token: write</code>.
        </small>
      ) : (
        <small>
          <code>TOKEN-FILE</code> is where the platform keeps a fresh token for the audience above.
        </small>
      )}
    </Section>
  );
}
