import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { useSearchParams } from "react-router";

import { api, call, isRefusal } from "../api/client";
import { LinkButton } from "../ui/Button";
import { Form } from "../ui/Form";
import { Loaded, Notice } from "../ui/states";
import { Sheet } from "./Sheet";
import { EmailField, NewPasswordField, useEnter } from "./SignIn";

export function SetPassword(): ReactNode {
  const token = useSearchParams()[0].get("token") ?? "";
  const enter = useEnter();
  const holder = useQuery({
    queryKey: ["password-link", token],
    queryFn: () => call(api.POST("/api/v1/password-links/check", { body: { token } })),
    staleTime: "static",
    refetchInterval: false,
  });
  if (isRefusal(holder.error)) {
    return (
      <Sheet title="This link does not work">
        <Notice tone="bad">{holder.error.message}</Notice>
        <LinkButton to="/sign-in">Go to sign-in</LinkButton>
      </Sheet>
    );
  }
  return (
    <Sheet title="Set your password" about="You will sign in to this server with it.">
      <Loaded query={holder}>
        {({ email }) => (
          <Form
            action="Set password and sign in"
            onDone={enter}
            submit={(values) =>
              call(api.POST("/api/v1/password-links/accept", { body: { token, password: values.exact("password") } }))
            }
          >
            <EmailField value={email} readOnly />
            <NewPasswordField name="password" autoFocus />
          </Form>
        )}
      </Loaded>
    </Sheet>
  );
}
