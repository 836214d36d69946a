import { ArrowRight, Cable, Database, Laptop, Lock } from "lucide-react";
import { useState, type ReactNode } from "react";
import { useSearchParams } from "react-router";

import { api, call, Problem, unlessMissing } from "../../api/client";
import { useProject } from "../../api/project";
import { HOUR } from "../../format";
import { LinkButton } from "../../ui/Button";
import { Field, Form, type Values } from "../../ui/Form";
import { Page } from "../../ui/Page";
import { attributeOf, fromSearch, isPort, NAME, TARGET, toSearch, usualLocalPort, type Plan } from "./plan";
import { Steps } from "./Steps";

export function Connect(): ReactNode {
  const [search, setSearch] = useSearchParams();
  const [made, setMade] = useState<Plan>();
  const linked = fromSearch(search);
  if (linked) return <Steps plan={made?.outlet.id === linked.outlet.id ? made : linked} />;
  return (
    <Describe
      onDone={(plan) => {
        setMade(plan);
        setSearch(toSearch(plan));
      }}
    />
  );
}

export function ConnectButton(): ReactNode {
  const { home, isEnroller } = useProject();
  return (
    isEnroller && (
      <LinkButton tone="primary" icon={Cable} to={`${home}/connect`}>
        Connect a service
      </LinkButton>
    )
  );
}

function Describe({ onDone }: { onDone: (plan: Plan) => void }): ReactNode {
  const { path } = useProject();
  const [target, setTarget] = useState("");

  const makePlan = async (values: Values): Promise<Plan> => {
    const [name, target] = [values.text("name").toLowerCase(), values.text("target")];
    const localPort = values.optional("local") ?? usualLocalPort(target);
    if (!NAME.test(name))
      throw new Problem("start with a letter, and use letters, digits and single hyphens", 0, "name");
    if (!isPort(TARGET.exec(target)?.[2] ?? ""))
      throw new Problem("give a port from 1 to 65535, or HOST:PORT", 0, "target");
    if (!isPort(localPort)) throw new Problem("give a port from 1 to 65535", 0, "local");
    // A second outlet would take the name, and its traffic, from the first.
    if (
      await unlessMissing(api.GET("/api/v1/projects/{project}/relays/{name}", { params: { path: { ...path, name } } }))
    ) {
      throw new Problem("a running service has this name; choose another", 0, "name");
    }
    const issue = async (end: "outlet" | "inlet") => {
      const body = {
        label: `${name} ${end}`,
        attributes: { [attributeOf(name, end)]: "true" },
        relay: end === "outlet" ? name : null,
        expires_in: HOUR,
      };
      const { id, ticket } = await call(api.POST("/api/v1/projects/{project}/tickets", { params: { path }, body }));
      return { id, secret: ticket };
    };
    return { name, target, localPort, outlet: await issue("outlet"), inlet: await issue("inlet") };
  };
  return (
    <Page
      title="Connect a service"
      about="Reach a database, or any TCP service, from another network as if it ran on your own machine."
    >
      <div className="route">
        <div className="card">
          <Laptop /> Inlet <small>Opens a local port where you work</small>
        </div>
        <ArrowRight />
        <div className="card">
          <Lock /> Relay <small>On this server, which cannot read the traffic</small>
        </div>
        <ArrowRight />
        <div className="card">
          <Database /> Outlet <small>Runs beside the service, with no open port</small>
        </div>
      </div>
      <div className="card padded narrow">
        <Form action="Get the commands" submit={makePlan} onDone={onDone}>
          <Field
            name="name"
            label="Name of the service"
            placeholder="postgres"
            hint="It becomes the relay's name."
            maxLength={48}
            required
          />
          <div className="halves">
            <Field
              name="target"
              label="Its port"
              placeholder="5432"
              hint="Or HOST:PORT, if it is on another host than the outlet."
              value={target}
              onChange={(event) => setTarget(event.target.value)}
              required
            />
            <Field
              name="local"
              label="Local port"
              placeholder={usualLocalPort(target)}
              hint="Optional. Where the inlet will listen."
              inputMode="numeric"
            />
          </div>
        </Form>
      </div>
    </Page>
  );
}
