import { Download, LockKeyhole } from "lucide-react";
import { useState, type ReactNode } from "react";
import { Link } from "react-router";

import { api, call, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { Choice } from "../../ui/Choice";
import { FormDialog } from "../../ui/Dialog";
import { TextArea } from "../../ui/Form";
import { Facts, Section } from "../../ui/Page";
import { Notice } from "../../ui/states";
import { Time } from "../../ui/text";
import { Words } from "../outside";
import { AddonPage } from "./AddonPage";

const SOURCES = { authority: "The project's authority", upload: "Your own certificate" };
const USUAL_NAMES = ["localhost", "127.0.0.1", "::1"];

export function Tls(): ReactNode {
  const { home, project } = useProject();
  return (
    <AddonPage
      kind="tls"
      icon={LockKeyhole}
      about="An inlet gets a certificate from the project, and serves TLS on its local port."
      loss="The private key is deleted for good. Inlets keep the certificates that they have, and get no new ones."
      form={(present) => <SetTls present={present} />}
    >
      {({ is_authority, names, certificate, expires_at }) => (
        <>
          <Facts
            of={{
              Source: is_authority ? SOURCES.authority : SOURCES.upload,
              Names: <Words of={names} />,
              Expiry: <Time at={expires_at} />,
            }}
          />
          <Section
            title="How an inlet uses it"
            about={
              <>
                <Link to={`${home}/tickets`}>Create its ticket</Link> with “TLS certificate”, and start it with{" "}
                <code>--tls</code>.{is_authority && " Its clients must trust the authority."}
              </>
            }
            actions={
              <a
                className="button"
                href={`data:application/x-pem-file,${encodeURIComponent(certificate)}`}
                download={`${project.name}.pem`}
              >
                <Download />
                Download the certificate
              </a>
            }
          />
        </>
      )}
    </AddonPage>
  );
}

function SetTls({ present }: { present?: Schemas["TlsAddon"] }): ReactNode {
  const { path } = useProject();
  const [source, setSource] = useState<keyof typeof SOURCES>(present?.is_authority === false ? "upload" : "authority");
  return (
    <FormDialog
      title="Provide TLS certificates"
      about="Only members with the attribute ockam-tls-certificate get one."
      action="Save"
      done="Addon saved"
      submit={(values) => {
        const body =
          source === "authority"
            ? { names: values.words("names") }
            : { certificate: values.exact("certificate"), private_key: values.exact("private_key") };
        return call(api.PUT("/api/v1/projects/{project}/addons/tls", { params: { path }, body }));
      }}
    >
      <Choice
        label="Source"
        options={["authority", "upload"]}
        value={source}
        onChange={setSource}
        show={(option) => SOURCES[option]}
      />
      {source === "authority" ? (
        <TextArea
          name="names"
          label="Names"
          hint="A host name, *.DOMAIN or an address on each line. The authority can sign for nothing else."
          defaultValue={(present?.is_authority ? present.names : USUAL_NAMES).join("\n")}
          required
        />
      ) : (
        <>
          <TextArea name="certificate" label="Certificate chain" hint="In PEM, with your own first." required />
          <TextArea name="private_key" label="Private key" hint="In PEM. Every such inlet gets this key." required />
        </>
      )}
      {present?.is_authority && (
        <Notice tone="warning">
          Other names, or your own certificate, replace the present authority for good. Clients must then trust the new
          one.
        </Notice>
      )}
    </FormDialog>
  );
}
