import { useQuery, type UseQueryResult } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { Link, Navigate, useLocation, useNavigate, useSearchParams } from "react-router";

import { api, call, type Schemas } from "../api/client";
import { switchUser } from "../api/session";
import { Field, Form, type Values } from "../ui/Form";
import { Sheet } from "./Sheet";

export function SignIn(): ReactNode {
  const methods = useMethods().data;
  const { search } = useLocation();
  const enter = useEnter();
  return (
    <Sheet title="Sign in">
      {methods?.provider && (
        <>
          <a className="button" href={methods.provider.url + search}>
            Sign in with {methods.provider.name}
          </a>
          <p className="divider">or</p>
        </>
      )}
      <Form action="Sign in" onDone={enter} submit={(values) => call(api.POST("/api/v1/session", credentials(values)))}>
        <EmailField autoFocus />
        <Field name="password" label="Password" type="password" autoComplete="current-password" required />
      </Form>
      {methods?.sign_up && (
        <p className="muted">
          No account yet? <Link to={`/sign-up${search}`}>Sign up</Link>
        </p>
      )}
      <details>
        <summary>No password, or forgotten it?</summary>
        <p>
          An owner of this server can send you a link. If you are the owner, use the link that <code>strop serve</code>{" "}
          printed, or run <code>strop reset-password EMAIL</code> on the server.
        </p>
      </details>
    </Sheet>
  );
}

export function SignUp(): ReactNode {
  const { search } = useLocation();
  const enter = useEnter();
  if (useMethods().data?.sign_up === false) return <Navigate to={`/sign-in${search}`} replace />;
  return (
    <Sheet title="Sign up">
      <Form action="Sign up" onDone={enter} submit={(values) => call(api.POST("/api/v1/sign-up", credentials(values)))}>
        <EmailField autoFocus />
        <NewPasswordField name="password" />
      </Form>
      <p className="muted">
        Have an account? <Link to={`/sign-in${search}`}>Sign in</Link>
      </p>
    </Sheet>
  );
}

export function EmailField(props: { autoFocus?: boolean; readOnly?: boolean; value?: string }): ReactNode {
  return <Field name="email" label="Email address" inputMode="email" autoComplete="username" required {...props} />;
}

export function NewPasswordField(props: { name: string; autoFocus?: boolean }): ReactNode {
  return (
    <Field
      label="New password"
      hint="12 characters or more."
      type="password"
      autoComplete="new-password"
      required
      {...props}
    />
  );
}

/** Takes up a new session, and goes where the URL's `next` says, if that is on this server. */
export function useEnter(): (me: Schemas["Me"]) => void {
  const next = useSearchParams()[0].get("next") ?? "";
  const navigate = useNavigate();
  return (me) => {
    switchUser(me);
    void navigate(/^\/(?!\/)[!-[\]-~]*$/.test(next) ? next : "/", { replace: true });
  };
}

function useMethods(): UseQueryResult<Schemas["SignInMethods"]> {
  return useQuery({ queryKey: ["sign-in-methods"], queryFn: () => call(api.GET("/api/v1/sign-in-methods")) });
}

function credentials(values: Values): { body: Schemas["Credentials"] } {
  return { body: { email: values.text("email"), password: values.exact("password") } };
}
