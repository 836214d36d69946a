import type { UseQueryResult } from "@tanstack/react-query";
import { CircleAlert, CircleCheck, Info, SearchX, type LucideIcon } from "lucide-react";
import type { ReactNode } from "react";

import { isRefusal } from "../api/client";
import { Button, LinkButton } from "./Button";
import { Page } from "./Page";
import { Prose } from "./text";

interface LoadedProps<T> {
  query: UseQueryResult<T>;
  children: (data: T) => ReactNode;
}

/** A query's result, or that it is loading or has failed. */
export function Loaded<T>({ query, children }: LoadedProps<T>): ReactNode {
  if (query.error && hasFailed(query)) return <Failure error={query.error} retry={() => void query.refetch()} />;
  if (query.data === undefined) return <Loading />;
  return (
    <>
      {query.error && <Notice tone="warning">{`${query.error.message} This may be out of date.`}</Notice>}
      {children(query.data)}
    </>
  );
}

/** The same, where the result is a whole page with its title. */
export function LoadedPage<T>({ query, title, children }: LoadedProps<T> & { title: string }): ReactNode {
  if (query.data !== undefined && !hasFailed(query)) return children(query.data);
  return (
    <Page title={title}>
      <Loaded query={query}>{children}</Loaded>
    </Page>
  );
}

export function Loading(): ReactNode {
  return (
    <div className="loading card" role="status" aria-label="Loading">
      <span />
      <span />
      <span />
    </div>
  );
}

interface EmptyProps {
  icon: LucideIcon;
  title: string;
  action?: ReactNode;
  children?: ReactNode;
}

export function Empty({ icon: Icon, title, action, children }: EmptyProps): ReactNode {
  return (
    <div className="empty card">
      <Icon />
      <strong>{title}</strong>
      {children && <p>{children}</p>}
      {action}
    </div>
  );
}

export function Notice({ tone, children }: { tone?: "good" | "warning" | "bad"; children: ReactNode }): ReactNode {
  const Icon = tone === "good" ? CircleCheck : tone ? CircleAlert : Info;
  return (
    <div className="notice" data-tone={tone} role={tone === "bad" ? "alert" : "status"}>
      <Icon />
      <div>{typeof children === "string" ? <Prose text={children} /> : children}</div>
    </div>
  );
}

export function Missing({ children }: { children: ReactNode }): ReactNode {
  return (
    <Empty icon={SearchX} title="Not found" action={<LinkButton to="/">Go to the start</LinkButton>}>
      {children}
    </Empty>
  );
}

function Failure({ error, retry }: { error: Error; retry: () => void }): ReactNode {
  const message = <Prose text={error.message} />;
  if (isRefusal(error) && error.status === 404) return <Missing>{message}</Missing>;
  return (
    <div role="alert">
      <Empty icon={CircleAlert} title="This could not be loaded" action={<Button onClick={retry}>Try again</Button>}>
        {message}
      </Empty>
    </div>
  );
}

/** Old data is worth showing through an outage, but not once the server has withdrawn it. */
function hasFailed<T>(query: UseQueryResult<T>): boolean {
  return query.error !== null && (query.data === undefined || isRefusal(query.error));
}
