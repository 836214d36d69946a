import { Monitor, Server, Waypoints, type LucideIcon } from "lucide-react";
import type { CSSProperties, ReactNode } from "react";
import { Link } from "react-router";

import type { Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { bytes, nameOf, number } from "../../format";
import { relayPage } from "../links";

/** Each relay is a row: who visits it, the relay, and who holds it. */
export function NetworkMap({ relays }: { relays: Schemas["MappedRelay"][] }): ReactNode {
  return (
    <div className="map card">
      <div className="map-heads" aria-hidden>
        <span>Clients</span>
        <span>Relays</span>
        <span>Services</span>
      </div>
      <ul aria-label="Relays, each after its clients and before its owner">
        {relays.map((relay) => (
          <Row key={relay.name} relay={relay} />
        ))}
      </ul>
    </div>
  );
}

function Row({ relay }: { relay: Schemas["MappedRelay"] }): ReactNode {
  const page = relayPage(useProject().home, relay.name);
  const others = relay.pairings - relay.visitors.length;
  const flows = relay.visitors.map((visitor) => visitor.bytes_per_second > 0);
  // Each rate is rounded up, so the rest is above 0 only if the others have sent something.
  if (others > 0)
    flows.push(relay.visitors.reduce((rest, visitor) => rest - visitor.bytes_per_second, relay.bytes_per_second) > 0);
  return (
    <li>
      <div className="visitors">
        {relay.visitors.map(({ id, member }) => (
          <MemberNode key={id} icon={Monitor} member={member} />
        ))}
        {others > 0 && (
          <Link className="node vague" to={page}>
            <span>{number(others)} more</span>
          </Link>
        )}
        {flows.length === 0 && (
          <div className="node vague">
            <span>No clients</span>
          </div>
        )}
      </div>
      <Wires flows={flows} />
      <Link className="node relay" to={page} title={relay.name}>
        <Waypoints />
        <span>{relay.name}</span>
        {relay.bytes_per_second > 0 && <small>{bytes(relay.bytes_per_second)}/s</small>}
      </Link>
      <Wires flows={[relay.bytes_per_second > 0]} />
      <MemberNode icon={Server} member={relay.owner} note={relay.owners > 1 && `+${relay.owners - 1}`} />
    </li>
  );
}

function MemberNode({
  icon: Icon,
  member,
  note,
}: {
  icon: LucideIcon;
  member: Schemas["MappedMember"];
  note?: ReactNode;
}): ReactNode {
  return (
    <Link
      className="node"
      to={`${useProject().home}/members/${member.identifier}`}
      title={member.name ?? member.identifier}
    >
      <Icon />
      <span>{nameOf(member)}</span>
      {note && <small>{note}</small>}
    </Link>
  );
}

/** A wire from each row on the left to the middle on the right, moving if bytes flow on it. */
function Wires({ flows }: { flows: boolean[] }): ReactNode {
  const rows = Math.max(flows.length, 1);
  return (
    <svg
      className="wires"
      viewBox={`0 0 2 ${rows}`}
      preserveAspectRatio="none"
      style={{ "--rows": rows } as CSSProperties}
      aria-hidden
    >
      {flows.map((isFlowing, row) => (
        <path key={row} d={`M0 ${row + 0.5}C1 ${row + 0.5} 1 ${rows / 2} 2 ${rows / 2}`} data-flowing={isFlowing} />
      ))}
    </svg>
  );
}
