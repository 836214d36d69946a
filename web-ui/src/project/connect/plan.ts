// What "Connect a service" has set up, and the commands that follow from it.

export const PROGRAMS = ["strop", "ockam"] as const;

export type Program = (typeof PROGRAMS)[number];

export interface Plan {
  name: string;
  /** `[HOST:]PORT`, as the outlet reaches the service. */
  target: string;
  localPort: string;
  outlet: End;
  inlet: End;
}

export interface End {
  /** The ticket's id. */
  id: string;
  /** Known only until the page is left. */
  secret?: string;
}

/** None of these characters means anything to a shell or to YAML, and a policy takes them all. */
export const NAME = /^[a-z][a-z0-9]*(-[a-z0-9]+)*$/;
export const TARGET = /^(?:([A-Za-z0-9][A-Za-z0-9_.-]*):)?(\d{1,5})$/;

export function isPort(text: string): boolean {
  return /^[1-9]\d{0,4}$/.test(text) && Number(text) < 65536;
}

/** A port that a user may open, and that still brings the service's to mind: 15432 for 5432. */
export function usualLocalPort(target: string): string {
  const port = Number(TARGET.exec(target.trim())?.[2] ?? 5432);
  return String(port < 10_000 ? port + 10_000 : port === 65535 ? port - 1 : port + 1);
}

export function attributeOf(name: string, end: "outlet" | "inlet"): string {
  return `${name}-${end}`;
}

export function command(program: Program, plan: Plan, end: "outlet" | "inlet", ticket: string): string {
  const { name, target, localPort } = plan;
  const allow = attributeOf(name, end === "outlet" ? "inlet" : "outlet");
  if (program === "strop") {
    const portal = end === "outlet" ? `--to ${target} --relay ${name}` : `--from ${localPort} --via ${name}`;
    return `strop ${end} ${portal} --allow ${allow} --ticket '${ticket}'`;
  }
  const node = attributeOf(name, end);
  // The stock client would read `notes-inlet` as `not es-inlet`; the full syntax has no such trap.
  const policy = JSON.stringify(`(= subject.${allow} "true")`);
  const portal =
    end === "outlet"
      ? `relay: "${name}", tcp-outlet: {to: "${target}", allow: ${policy}}`
      : `tcp-inlet: {from: "${localPort}", via: "${name}", allow: ${policy}}`;
  return [
    `OCKAM_HOME=~/.ockam-${node} OCKAM_TELEMETRY_EXPORT=false OCKAM_DISABLE_UPGRADE_CHECK=true \\`,
    `ockam node create --foreground --configuration \\`,
    `'{name: ${node}, ${portal}, ticket: "${ticket}"}'`,
  ].join("\n");
}

/** For the URL, which holds no secret. */
export function toSearch({ name, target, localPort, outlet, inlet }: Plan): URLSearchParams {
  return new URLSearchParams({ name, to: target, from: localPort, outlet: outlet.id, inlet: inlet.id });
}

export function fromSearch(search: URLSearchParams): Plan | undefined {
  const [name = "", target = "", localPort = "", outlet, inlet] = ["name", "to", "from", "outlet", "inlet"].map(
    (key) => search.get(key) ?? undefined,
  );
  // A link from anyone must not be able to word a command.
  if (!NAME.test(name) || !TARGET.test(target) || !isPort(localPort) || !outlet || !inlet) return undefined;
  return { name, target, localPort, outlet: { id: outlet }, inlet: { id: inlet } };
}
