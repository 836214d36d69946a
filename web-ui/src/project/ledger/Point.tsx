import { useQuery } from "@tanstack/react-query";
import { Unlink } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useNavigate, useParams } from "react-router";

import { api, call } from "../../api/client";
import { useProject } from "../../api/project";
import { bytes, capitalize, number } from "../../format";
import { Copyable } from "../../ui/Copy";
import { Confirm } from "../../ui/Dialog";
import { ActionButtons } from "../../ui/Menu";
import { Facts, Page, Section } from "../../ui/Page";
import { Empty, LoadedPage } from "../../ui/states";
import { Time } from "../../ui/text";
import { PointLink, PointList, Signer } from "./Points";

const POINT = "/api/v1/projects/{project}/points/{hash}";

export function Point(): ReactNode {
  const { hash = "" } = useParams();
  const { home, path, isAdmin } = useProject();
  const navigate = useNavigate();
  const params = { path: { ...path, hash } };
  const query = useQuery({ queryKey: ["point", params], queryFn: () => call(api.GET(POINT, { params })) });
  const forget = (
    <Confirm
      title="Forget this point?"
      about="All but its hash is deleted, and it cannot be saved again. Copies that nodes have pulled stay with them."
      action="Forget point"
      done="Point forgotten"
      onDone={() => void navigate(`${home}/points`)}
      submit={() => call(api.DELETE(POINT, { params }))}
    />
  );
  return (
    <LoadedPage query={query} title="Point">
      {(point) => (
        <Page
          title={`${capitalize(point.kind)} point`}
          back={["Points", `${home}/points`]}
          actions={<ActionButtons actions={[isAdmin && { label: "Forget", dialog: forget, isDangerous: true }]} />}
        >
          <Facts
            of={{
              Hash: <Copyable what="the hash" text={point.hash} isInline />,
              Place: point.place && (
                <Link to={`${home}/points?${new URLSearchParams({ q: point.place })}`}>{point.place}</Link>
              ),
              Group: point.group,
              Signer: <Signer point={point} />,
              Created: point.created_at && <Time at={point.created_at} />,
              Received: <Time at={point.received_at} />,
              Position: number(point.position),
              Links: point.links.length > 0 && (
                <span className="details">
                  {point.links.map((link, index) => (
                    <span key={index}>
                      {link.slice(0, -65)}: <PointLink hash={link.slice(-64)} />
                    </span>
                  ))}
                </span>
              ),
            }}
          />
          <Section title="Data" about={bytes(point.size) + (point.data === null ? ", shown in base64" : "")}>
            {point.size > 0 && <Copyable what="the data" text={point.data ?? point.data_base64 ?? ""} />}
          </Section>
          <Section title="Points that link here">
            <PointList query={`target=${point.hash}`} empty={<Empty icon={Unlink} title="None" />} />
          </Section>
        </Page>
      )}
    </LoadedPage>
  );
}
