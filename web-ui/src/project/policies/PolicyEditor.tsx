import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { ShieldCheck, ShieldX } from "lucide-react";
import { useState, type ReactNode } from "react";
import { useNavigate, useSearchParams } from "react-router";

import { api, call, Problem, sentence, unlessMissing, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { count, number } from "../../format";
import { Control, Field, Form } from "../../ui/Form";
import { ActionButtons } from "../../ui/Menu";
import { Facts, Page, Section } from "../../ui/Page";
import { Empty, Loaded, LoadedPage, Notice } from "../../ui/states";
import { Table } from "../../ui/Table";
import { Status } from "../../ui/text";
import { useDebounced } from "../../ui/useDebounced";
import { Tags } from "../attributes";
import { MemberName } from "../members/Members";
import { POLICY, usePolicyActions } from "./Policies";

export function NewPolicy(): ReactNode {
  const { home } = useProject();
  return (
    <Page title="Create a policy" back={["Policies", `${home}/policies`]}>
      <Editor />
    </Page>
  );
}

export function EditPolicy(): ReactNode {
  const pattern = useSearchParams()[0].get("pattern") ?? "";
  const { home, path, key } = useProject();
  const navigate = useNavigate();
  const actionsFor = usePolicyActions(() => void navigate(`${home}/policies`));
  const query = useQuery({
    queryKey: key("policies", { pattern }),
    queryFn: () => call(api.GET(POLICY, { params: { path: { ...path, pattern } } })),
    // The editor must not start from an old text.
    gcTime: 0,
  });
  return (
    <LoadedPage query={query} title="Policy">
      {(policy) => (
        <Page
          title={`Policy for ${pattern}`}
          back={["Policies", `${home}/policies`]}
          actions={<ActionButtons actions={actionsFor(pattern)} />}
        >
          <Editor key={pattern} policy={policy} />
        </Page>
      )}
    </LoadedPage>
  );
}

function Editor({ policy }: { policy?: Schemas["RelayPolicy"] }): ReactNode {
  const { home, path, key, isAdmin } = useProject();
  const navigate = useNavigate();
  const [pattern, setPattern] = useState(policy?.pattern ?? "");
  const [allow, setAllow] = useState(policy?.allow ?? "");
  const draft = { allow: useDebounced(allow), relay: useDebounced(pattern).replace(/\*$/, "") || null };
  const preview = useQuery({
    queryKey: key("members", "preview", draft),
    queryFn: () => call(api.POST("/api/v1/projects/{project}/policy-preview", { params: { path }, body: draft })),
    enabled: draft.allow.trim() !== "",
    placeholderData: keepPreviousData,
  });
  const error = draft.allow === allow && !preview.isPlaceholderData ? preview.data?.error : undefined;

  const save = async () => {
    const params = { path: { ...path, pattern: policy?.pattern ?? pattern.trim() } };
    if (!policy && (await unlessMissing(api.GET(POLICY, { params })))) {
      throw new Problem("these relays have a policy already; edit that one", 0, "pattern");
    }
    return call(api.PUT(POLICY, { params, body: { allow } }));
  };
  return (
    <>
      {isAdmin ? (
        <div className="card padded">
          <Form action="Save policy" done="Policy saved" submit={save} onDone={() => void navigate(`${home}/policies`)}>
            {!policy && (
              <Field
                name="pattern"
                label="Relays"
                hint={
                  <>
                    A name, or a pattern such as <code>db-*</code>. <code>*</code> covers every relay without a closer
                    policy.
                  </>
                }
                value={pattern}
                onChange={(event) => setPattern(event.target.value)}
                required
              />
            )}
            <Control
              name="allow"
              label="Admit members with"
              error={error ? sentence(error.message) : undefined}
              hint={
                <>
                  For example <code>app</code>, <code>role=admin or (team=blue and on-call)</code>, or an identifier.
                  Saving disconnects the members that it shuts out.
                </>
              }
            >
              {(wiring) => (
                <div className="editor">
                  <Marks text={allow} position={error?.position} />
                  <textarea
                    {...wiring}
                    value={allow}
                    onChange={(event) => setAllow(event.target.value)}
                    spellCheck={false}
                    autoCapitalize="none"
                    required
                  />
                </div>
              )}
            </Control>
          </Form>
        </div>
      ) : (
        <Facts of={{ Relays: pattern, Admits: <code>{allow}</code> }} />
      )}
      <Section title="Who would be admitted">
        {!draft.allow.trim() || preview.data?.error ? (
          <Empty icon={ShieldCheck} title="Nothing to try yet">
            Once the policy is complete, the members that it admits appear here.
          </Empty>
        ) : (
          <Loaded query={preview}>{(result) => <Preview {...result} />}</Loaded>
        )}
      </Section>
    </>
  );
}

/** The text once more, with the word at `position` marked. That counts Unicode characters from 1. */
function Marks({ text, position }: { text: string; position?: number }): ReactNode {
  const before = Array.from(text)
    .slice(0, (position ?? Infinity) - 1)
    .join("");
  const rest = `${text.slice(before.length)} `;
  const word = position === undefined ? "" : (/^([\w.-]+|.)/su.exec(rest)?.[0] ?? "");
  return (
    <div aria-hidden>
      {before}
      {word && <mark>{word}</mark>}
      {rest.slice(word.length)}
    </div>
  );
}

function Preview({ admitted, examined, complete, fault, members }: Schemas["PolicyPreview"]): ReactNode {
  return (
    <>
      <p role="status">
        It admits <strong>{number(admitted)}</strong> of {!complete && "the first "}
        {count(examined, "member")}.{admitted > members.length && ` The first ${members.length} are shown.`}
      </p>
      {fault && <Notice tone="warning">{sentence(fault)}</Notice>}
      <Table
        label="Admitted members"
        items={members}
        id={(member) => member.identifier}
        columns={{
          Member: (member) => <MemberName member={member} />,
          Attributes: (member) => <Tags of={member.attributes} most={6} />,
          State: (member) => <Status state={member.state} />,
        }}
        empty={<Empty icon={ShieldX} title="Nobody would be admitted" />}
      />
    </>
  );
}
