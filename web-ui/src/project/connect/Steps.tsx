import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { Link } from "react-router";

import { api, call, sentence, unlessMissing, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { bytes } from "../../format";
import { LinkButton } from "../../ui/Button";
import { Choice, useChoice } from "../../ui/Choice";
import { Copyable } from "../../ui/Copy";
import { Page } from "../../ui/Page";
import { Loaded, Notice } from "../../ui/states";
import { Status } from "../../ui/text";
import { attributeOf, command, PROGRAMS, type Plan, type Program } from "./plan";

interface EndState {
  ticket: Schemas["Ticket"];
  member: Schemas["Member"] | null;
  refusal?: Schemas["Refusal"];
}

interface EndProps {
  plan: Plan;
  end: "outlet" | "inlet";
  program: Program;
  state: EndState;
  isUp: boolean;
}

/** The commands, and how far each end has come. */
export function Steps({ plan }: { plan: Plan }): ReactNode {
  const { home, path, key, project } = useProject();
  const program = useChoice("program", PROGRAMS);
  const progress = useQuery({
    queryKey: key("progress", plan.outlet.id),
    queryFn: async () => {
      const [outlet, inlet, relay] = await Promise.all([
        lookAtEnd(path.project, plan.outlet.id),
        lookAtEnd(path.project, plan.inlet.id),
        unlessMissing(
          api.GET("/api/v1/projects/{project}/relays/{name}", { params: { path: { ...path, name: plan.name } } }),
        ),
      ]);
      return { outlet, inlet, relay };
    },
  });
  return (
    <Page
      title={`Connect ${plan.name}`}
      about={
        <>
          Run one command at each end, with <code>{program.value}</code> on that machine&apos;s path. This page follows
          them as they come online. Both must be able to{" "}
          <Link to="/endpoints" target="_blank">
            reach this server
          </Link>
          .
        </>
      }
      actions={<Choice label="Program" {...program} show={(name) => name} />}
    >
      {/\/(127\.0\.0\.1|localhost|::1)\//.test(project.access_route) && (
        <Notice>
          This server is reached on loopback, so both commands must run on its machine. For other machines, start it
          with `--listen 0.0.0.0:4000 --public-address HOST:4000`.
        </Notice>
      )}
      <Loaded query={progress}>
        {({ outlet, inlet, relay }) => {
          const isPaired = inlet.member?.state === "online" && Boolean(relay?.pairings);
          const isFlowing = isPaired && Boolean(relay?.bytes_from_owner);
          return (
            <ol className="steps">
              <EndStep plan={plan} end="outlet" program={program.value} state={outlet} isUp={relay !== null} />
              <EndStep plan={plan} end="inlet" program={program.value} state={inlet} isUp={isPaired} />
              <li className="stack" data-done={isFlowing} aria-label="Use the service">
                <h2>Use the service</h2>
                <p className="muted">
                  On the inlet&apos;s machine, point your program at <code>localhost:{plan.localPort}</code>.
                </p>
                {relay && isFlowing && (
                  <>
                    <Notice tone="good">
                      <strong>Bytes are flowing.</strong> {bytes(relay.bytes_to_owner)} to the service and{" "}
                      {bytes(relay.bytes_from_owner)} back, with the ends&apos; own handshake and pings.
                    </Notice>
                    <p className="muted">
                      To let in another machine, <Link to={`${home}/tickets`}>create a ticket</Link> with the attribute{" "}
                      <code>{attributeOf(plan.name, "inlet")}</code>.
                    </p>
                    <div className="row">
                      <LinkButton tone="primary" to={home}>
                        See it on the map
                      </LinkButton>
                    </div>
                  </>
                )}
              </li>
            </ol>
          );
        }}
      </Loaded>
    </Page>
  );
}

function EndStep({ plan, end, program, state: { ticket, member, refusal }, isUp }: EndProps): ReactNode {
  const { home } = useProject();
  const { secret } = plan[end];
  const title =
    end === "outlet" ? "Start the outlet, beside the service" : "Start the inlet, where you need the service";
  const isOnline = member?.state === "online";
  const status = isOnline ? (isUp ? "online" : "connecting") : member ? "offline" : ticket.used ? "removed" : "waiting";
  const startAgain = <Link to={`${home}/connect`}>Start again</Link>;
  return (
    <li className="stack" data-done={status === "online"} aria-label={`The ${end}`}>
      <div className="row apart">
        <h2>{title}</h2>
        <span role="status">
          <Status state={status} />
        </span>
      </div>
      {secret && (
        <>
          <Copyable what={`the ${end}'s command`} text={command(program, plan, end, secret)} fold={secret} />
          {ticket.state === "active" && (
            <small>
              It holds a secret ticket, good for one machine and one hour. It is not shown again once you leave this
              page.
            </small>
          )}
        </>
      )}
      {!secret && ticket.state === "active" && (
        <p className="muted">
          The command held a secret, so it was shown only once. If you did not copy it: {startAgain}
        </p>
      )}
      {!ticket.used && ticket.state !== "active" && (
        <Notice tone="warning">
          The ticket {ticket.state === "expired" ? "has expired" : "was revoked"}. {startAgain}
        </Notice>
      )}
      {refusal && status !== "online" && (
        <Notice tone="warning">{`${sentence(refusal.detail)} ${sentence(refusal.cure)}`}</Notice>
      )}
    </li>
  );
}

async function lookAtEnd(project: string, id: string): Promise<EndState> {
  const params = { path: { project, ticket: id } };
  const ticket = await call(api.GET("/api/v1/projects/{project}/tickets/{ticket}", { params }));
  const uses = ticket.used
    ? await call(api.GET("/api/v1/projects/{project}/tickets/{ticket}/redemptions", { params }))
    : undefined;
  const identifier = uses?.items[0]?.identifier;
  if (!identifier) return { ticket, member: null };
  const [member, refusals] = await Promise.all([
    unlessMissing(
      api.GET("/api/v1/projects/{project}/members/{identifier}", { params: { path: { project, identifier } } }),
    ),
    call(
      api.GET("/api/v1/projects/{project}/refusals", {
        params: { path: { project }, query: { identifier, limit: 1 } },
      }),
    ),
  ]);
  return { ticket, member, refusal: refusals.items[0] };
}
