import { useMutation, useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { Link, useNavigate, useSearchParams } from "react-router";

import { api, call, isRefusal } from "../api/client";
import { useMe } from "../api/session";
import { Button } from "../ui/Button";
import { Field, Form } from "../ui/Form";
import { Facts } from "../ui/Page";
import { Loaded, Notice } from "../ui/states";
import { Time } from "../ui/text";
import { Sheet } from "./Sheet";

const PROGRAMS = {
  ockam: { command: "ockam enroll", until: "until you unbind it" },
  strop: { command: "strop login", until: "for 90 days, or until you revoke its token" },
};

/** Where `ockam enroll` and `strop login` send people. */
export function Device(): ReactNode {
  const code = useSearchParams()[0].get("code");
  return code ? <Consent key={code} code={code} /> : <AskForCode />;
}

export function DeviceApproved(): ReactNode {
  return (
    <Sheet title="Approved" about="You can close this page and return to your terminal.">
      <Link to="/">Go to the console</Link>
    </Sheet>
  );
}

function AskForCode({ problem }: { problem?: string }): ReactNode {
  const setSearch = useSearchParams()[1];
  return (
    <Sheet title="Approve a device" about="Enter the code that your terminal shows.">
      {problem && <Notice tone="bad">{problem}</Notice>}
      <Form
        action="Continue"
        submit={(values) => Promise.resolve(values.text("code"))}
        onDone={(code) => setSearch({ code })}
      >
        <Field
          name="code"
          label="Code"
          className="code-entry"
          placeholder="BCDF-GHJK"
          autoCapitalize="characters"
          required
          autoFocus
        />
      </Form>
      <Link to="/">Go to the console</Link>
    </Sheet>
  );
}

function Consent({ code }: { code: string }): ReactNode {
  const me = useMe();
  const navigate = useNavigate();
  const params = { path: { code } };
  const request = useQuery({
    queryKey: ["authorization", code],
    queryFn: () => call(api.GET("/api/v1/authorizations/{code}", { params })),
    // Wrong codes are counted against the user.
    staleTime: "static",
    refetchInterval: false,
    gcTime: 0,
  });
  const answer = useMutation({
    mutationFn: (verb: "approve" | "deny") => call(api.POST(`/api/v1/authorizations/{code}/${verb}`, { params })),
    onSuccess: ({ redirect_to }, verb) => {
      if (redirect_to) location.assign(redirect_to);
      else if (verb === "approve") void navigate("/device/success", { replace: true });
    },
  });
  if (answer.isSuccess && answer.variables === "deny")
    return <Sheet title="Denied" about="The program got no access." />;
  if (isRefusal(request.error)) return <AskForCode problem={request.error.message} />;
  return (
    <Sheet title="Let this device act as you?" about="Approve only if you started this yourself.">
      <Loaded query={request}>
        {(asked) => (
          <>
            <Facts
              of={{
                Program: <code>{PROGRAMS[asked.client].command}</code>,
                From: asked.address,
                Asked: <Time at={asked.created_at} />,
                Account: me.email,
                Code: <code>{asked.code}</code>,
              }}
            />
            <p>It will have all your rights, {PROGRAMS[asked.client].until}.</p>
            {answer.error && <Notice tone="bad">{answer.error.message}</Notice>}
            <fieldset className="row" disabled={answer.isPending || answer.isSuccess}>
              <Button onClick={() => answer.mutate("deny")}>Deny</Button>
              <Button tone="primary" onClick={() => answer.mutate("approve")}>
                Approve
              </Button>
            </fieldset>
          </>
        )}
      </Loaded>
    </Sheet>
  );
}
